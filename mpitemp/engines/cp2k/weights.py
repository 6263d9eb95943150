"""CP2K's standard masses."""

from mpitemp.model.elements import STANDARD_WEIGHTS, weights_in

WEIGHTS = STANDARD_WEIGHTS | weights_in("""
H=1.00794 Li=6.941 B=10.811 C=12.0107 N=14.00674 O=15.9994 Si=28.0855 S=32.065 Cl=35.453 Ge=72.64 Se=78.96 Mo=95.96
Cd=112.411 Hg=200.59 Tl=204.3833 Ac=227 Np=237 Pu=244 Am=243 Cm=247 Bk=247 Cf=251 Es=252 Fm=257 Md=258 No=259 Lr=266
""")
