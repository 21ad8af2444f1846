"""MATPOWER's names for the columns of its tables."""


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: k for k, name in enumerate(names.split(), first)}


COLUMN_NAMES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
}
"""What each ``idx_`` function returns, in its order. Columns count from 1."""

TABLE_COLUMNS = {
    "bus": "number kind p q g b area vm va kv",
    "gen": "bus p q max_q min_q vm mbase status max_p min_p",
    "branch": "from_bus to_bus r x b rating rating_b rating_c ratio shift status",
    "dcline": "from_bus to_bus status p_from p_to q_from q_to vm_from vm_to min_p max_p q1 q2 q3 q4 loss0 loss1",
}
"""The leading columns of each table, up to the last one that is read."""
