"""Where the manual answers each warning."""

PAGE = "docs/questions.md"

ANSWERS = {
    "Not converged: the DFT": "the-loop-with-dft-does-not-converge",
    "Not converged: the total energy": "the-loop-with-dft-does-not-converge",
    "Not converged": "the-loop-does-not-converge",
    "has not converged": "the-loop-does-not-converge",
    "The precision is": "the-loop-does-not-converge",
    "The mean sign": "the-sign-is-poor",
    "The bins are too short": "the-run-was-too-short",
    "bins are filled": "the-run-was-too-short",
    "The warm-up was cut short": "the-run-was-too-short",
    "G is too noisy": "the-run-was-too-short",
    "not finite": "the-run-was-too-short",
    "The free energy may be off": "the-run-was-too-short",
    "Independent chains disagree": "the-chains-disagree",
    "Of results that must be equal": "the-chains-disagree",
    "The chains never reached": "the-chains-disagree",
    "The off-diagonal Δ": "the-solve-drops-an-off-diagonal-δ",
    "Legendre coefficients": "something-is-truncated",
    "The atomic states that were left out": "something-is-truncated",
    "Charge order": "the-solution-is-unstable",
    "Spin-glass order": "the-solution-is-unstable",
    "is not orthonormal": "the-window-or-the-projectors-are-poor",
    "the window": "the-window-or-the-projectors-are-poor",
    "ctseg 1.3.0": "an-earlier-version-wrote-this-archive",
    "too noisy: the spectrum": "the-spectrum-cannot-be-trusted",
    "Do not trust this spectrum": "the-spectrum-cannot-be-trusted",
    "box": "the-box-of-the-vertices-is-too-small",
}
"""By words of the warning. The first that fits counts."""


def with_answer(warning: str) -> str:
    """One that is about the input names its own cure."""
    anchor = next((anchor for words, anchor in ANSWERS.items() if words in warning), None)
    return warning + f" See {PAGE}#{anchor}" * bool(anchor)
