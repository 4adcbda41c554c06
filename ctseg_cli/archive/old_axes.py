"""The axes of each quantity in the files of formats 1 and 2, which did not store them."""

_NAMES_BY_AXES = {
    "": "filling moment mu mu_lattice sign kinetic_energy interaction_energy "
    "static_interaction_energy autocorrelation_time cell_filling Delta_off_diagonal "
    "spin_order J_chi",
    "flavor": "density order Z Sigma_0 Sigma_1 levels V_dc A_at_0 gap density_from_A satellite_weight misfit resolved",
    "orbital": "double_occupancy",
    "state": "state_probabilities",
    "move": "acceptance",
    "flavor order": "order_histogram",
    "flavor datum": "G_compact Sigma_compact",
    "flavor flavor": "nn density_matrix",
    "flavor flavor nu": "G_iv F_iv Delta_iv G_improved_iv G_static_iv Sigma_iv Sigma_dyson_iv "
    "Sigma_one_sided_iv Sigma_symmetric_iv Sigma_legendre_iv Sigma_rescaled_iv "
    "Sigma_static_iv",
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
    "k energy": "A_k",
    "q omega": "chi_charge_q chi_spin_q",
    "q": "eigenvalue_charge eigenvalue_spin",
    "q_zone": "chi_charge_zone chi_spin_zone eigenvalue_charge_zone eigenvalue_spin_zone",
    "omega_above_0": "ward_charge ward_spin",
}

OLD_AXES = {name: tuple(axes.split()) for axes, names in _NAMES_BY_AXES.items() for name in names.split()}
