"""Hartree atomic units, in the units of inputs and results: multiply to leave the engine, divide to enter it.

Inside the engine ħ = m_e = e = 4πε₀ = 1, and a name without a unit is in these units. The values are those of
CODATA 2018.
"""

HARTREE_EV = 27.211386245988
HARTREE_MEV = 1000 * HARTREE_EV
HARTREE_RY = 2.0
HARTREE_K = 315775.02480407
BOHR_ANGSTROM = 0.529177210903
TIME_FS = 2.4188843265857e-2
FIELD_V_M = 5.14220674763e11
POLARIZATION_C_M2 = 1.602176634e-19 / (BOHR_ANGSTROM * 1e-10) ** 2  # e/bohr²
CURRENT_A_M2 = POLARIZATION_C_M2 / (TIME_FS * 1e-15)

VACUUM_PERMITTIVITY_F_M = 8.8541878128e-12
LIGHT_SPEED_M_S = 299792458.0
LIGHT_SPEED = LIGHT_SPEED_M_S * TIME_FS * 1e-5 / BOHR_ANGSTROM
HBAR_EV_FS = HARTREE_EV * TIME_FS

# ε₀c E² as an intensity, for E in V/m. 1 W/m² is 1e-7 kW/cm².
SQUARED_FIELD_KW_CM2 = VACUUM_PERMITTIVITY_F_M * LIGHT_SPEED_M_S * 1e-7
# ε₀c ∫E² dt as a fluence, for t in fs. 1 W fs/m² is 1e-16 mJ/cm².
SQUARED_FIELD_MJ_CM2 = VACUUM_PERMITTIVITY_F_M * LIGHT_SPEED_M_S * 1e-16
