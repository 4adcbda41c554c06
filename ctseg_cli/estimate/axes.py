"""What each axis of each stored quantity runs over. docs/archive.md explains the names."""

_NAMES_BY_AXES = {
    "": "filling moment mu mu_lattice sign kinetic_energy interaction_energy static_interaction_energy "
    "autocorrelation_time cell_filling Delta_off_diagonal spin_order J_chi gap_total filling_from_A",
    "flavor": "density order Z Z_extrapolated scattering_rate Sigma_0 Sigma_1 levels V_dc "
    "A_at_0 gap density_from_A satellite_weight misfit resolved from_G",
    "orbital": "double_occupancy",
    "state": "state_probabilities",
    "multiplet": "multiplet_weights",
    "projection": "projected_Sigma_0",
    "projection low_nu": "projected_Sigma_iv",
    "projection datum": "projected_G_compact projected_Sigma_compact",
    "flavor flavor energy": "Sigma_matrix_w",
    "move": "acceptance",
    "flavor order": "order_histogram",
    "flavor datum": "G_compact Sigma_compact",
    "flavor flavor": "nn density_matrix",
    "flavor flavor nu": "G_iv F_iv Delta_iv G_improved_iv G_static_iv Sigma_iv Sigma_dyson_iv Sigma_one_sided_iv "
    "Sigma_symmetric_iv Sigma_legendre_iv Sigma_rescaled_iv Sigma_static_iv",
    "flavor flavor tau": "G_tau F_tau chi_tau",
    "flavor flavor l": "G_l F_l",
    "flavor flavor omega": "chi_iw chi_nti_iw",
    "omega": "chi_charge_iw chi_spin_iw chi_transverse_iw chi_charge_nti_iw D_iw Pi_iw Lambda_iw W_iw P_iw Q_iw",
    "component box_nu box_omega": "G3 F3 G3_connected G3_connected_plain lambda lambda_spin lambda_plain",
    "component box_nu box_nu_prime box_omega": "G4 F4 G4_connected G4_connected_plain gamma gamma_plain",
    "orbital_component box_nu box_nu_prime box_omega": "gamma_charge gamma_spin",
    "component cutoff box_nu box_omega": "lambda_from_gamma",
    "flavor energy": "A Sigma_w resolution",
    "flavor side": "satellite_energy",
    "energy": "A_total",
    "k energy": "A_k",
    "spin k energy": "A_k_spin",
    "spin function energy": "A_function",
    "spin function": "density_function",
    "group energy": "A_projected",
    "group k energy": "A_k_projected",
    "k nu": "Sigma_k Sigma_correction_k G_k",
    "k": "Sigma_limit_k n_k",
    "k_path": "Sigma_path",
    "nu": "Sigma_dmft",
    "place energy": "A_node_antinode",
    "k_cut": "A_cut",
    "spin k_cut": "A_cut_spin",
    "group k_cut": "A_cut_projected",
    "band k": "quasiparticle_bands quasiparticle_mass quasiparticle_rate",
    "band": "fermi_volume",
    "response datum": "chi_compact",
    "boson_energy": "chi_spin_w chi_charge_w W_w",
    "axis axis energy": "sigma_w",
    "axis axis": "sigma_dc resistivity seebeck kappa drude_weight",
    "axis": "plasma_frequency drude_frequency",
    "axis check_omega": "current_correlation current_correlation_imaginary",
    "site site q omega": "chi_charge_site_q chi_spin_site_q",
    "cell_orbital cell_orbital q omega": "chi_charge_orbital_q chi_spin_orbital_q",
    "q omega": "chi_charge_q chi_spin_q",
    "q": "eigenvalue_charge eigenvalue_spin",
    "q_zone": "chi_charge_zone chi_spin_zone eigenvalue_charge_zone eigenvalue_spin_zone",
    "omega_above_0": "ward_charge ward_spin",
}

AXES = {name: tuple(axes.split()) for axes, names in _NAMES_BY_AXES.items() for name in names.split()}
"""For results that do not state their own, and for the files of formats 1 and 2, which stored none."""

RECORDED_DIAGONALS = ("Sigma_iv", "G_iv", "Delta_iv")
"""A loop's history has the diagonals of these."""


def history_axes(name: str, axes: tuple[str, ...]) -> tuple[str, ...]:
    """Of the history of a result with these axes."""
    return ("iteration", *axes[name in RECORDED_DIAGONALS :])
