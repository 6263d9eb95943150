"""CHARMM's commands, by their first four letters, sorted by what they do to a temperature."""

from mpitemp.engines.allow_list import AllowList, Effect

_HARMLESS = """
BOML BOMB WRNL PRNL TIME FAST DIME IOFO LONG SHOR LOWE UPPE SET INCR DECR CALC IF ELSE ENDI GOTO LABE STRE RETU STOP
OPEN CLOS REWI READ WRIT PRIN TITL ECHO SYST DEFI GENE PATC JOIN RENA AUTO IC COOR HBUI HBON NBON UPDA ENER GETE SKIP
MINI CRYS IMAG SCAL MMFP NOE RESD END GEO QUIC RAND TRAJ INTE FORM MASS ATOM RESI BOND GROU DONO ACCE PRES DELE
"""

COMMANDS = AllowList(
    handled=("DYNA", "SHAK", "CONS", "LONE"),
    harmless=_HARMLESS.split(),
    not_reproduced={
        "SCAL MASS": Effect("changes masses, which the PSF may not show", "energy"),
        "TPCO": Effect("may make the temperature that of the Drude pairs' centres of mass"),
    },
    remedy="Make NSAVV a multiple of NPRINT, so that the velocities can be compared.",
)
