"""ctseg beside its peers and its last release, and how ctseg scales. docs/performance.md explains the figures."""

import argparse
import os
import platform
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"


def main() -> int:
    import charge_loop
    import comparison
    import energies
    import f_shells
    import full_interaction
    import full_vertex
    import lattices
    import release
    import scaling
    import spectra
    import triqs_script
    from error_bars import error_bars
    from workloads import WORKLOADS

    alone = scaling.PARTS | {
        "first-run": release.compile_and_update,
        "matrix-updates": full_interaction.updates,
        "f-shells": f_shells.set_up_and_memory,
        "free-energy": energies.free_energy,
        "charge-loop": charge_loop.charge_loop,
        "triqs-script": triqs_script.kanamori_script,
        "wannier": lattices.wannier,
        "matrix-lattice": lattices.matrix_iteration,
        "susceptibility": lattices.susceptibility,
        "dual": lattices.dual,
        "transport": lattices.transport,
        "spectra": spectra.spectra,
        "dmft-spectra": spectra.dmft_spectra,
        "spectrum-time": spectra.spectrum_time,
    }
    parts = [*WORKLOADS, *full_interaction.SHELLS, "full-vertex", *alone, *release.ROWS, "error-bars"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seeds", type=int, default=16, help="runs of the peer; ctseg makes twice as many")
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    parser.add_argument("--tune-alps", action="store_true", help="compare ALPS's settings instead")
    parser.add_argument("--tune-cthyb", action="store_true", help="compare cthyb's settings instead")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")

    print(f"{processor()}, {os.cpu_count()} cores")
    agreed = True
    for part in options.parts or (
        WORKLOADS if options.tune_alps else full_interaction.SHELLS if options.tune_cthyb else parts
    ):
        print(f"\n{part}", flush=True)
        if part in alone:
            alone[part]()
        elif part == "full-vertex" and options.tune_cthyb:
            full_vertex.tune_cthyb(options.seeds)
        elif part == "full-vertex":
            agreed &= full_vertex.compare(options.seeds)
        elif options.tune_cthyb:
            full_interaction.tune_cthyb(full_interaction.SHELLS[part], options.seeds)
        elif part in full_interaction.SHELLS:
            agreed &= full_interaction.compare(full_interaction.SHELLS[part], options.seeds)
        elif part in release.ROWS:
            release.beside_release(part, options.seeds, options.jobs)
        elif part == "error-bars":
            error_bars(2 * options.seeds, options.jobs)
        elif options.tune_alps:
            comparison.tune_alps(WORKLOADS[part], options.seeds, options.jobs)
        else:
            agreed &= comparison.compare(WORKLOADS[part], options.seeds, options.jobs)
    return 0 if agreed else 1


def processor() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())


if __name__ == "__main__":
    raise SystemExit(main())
