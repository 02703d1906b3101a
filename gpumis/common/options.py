"""The options of the ensembles, each declared once.

Its keyword, its flag, its help and its docstring follow from the declaration. So do the check, the
dimension and the symbol of one that can be swept. This module imports nothing heavy, since --help needs it.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, TypedDict, get_type_hints

Numbers = float | Iterable[float] | None
Observe = str | Iterable[str] | Mapping[str, Callable[[Any], Any] | None] | None
PathLike = str | os.PathLike[str]
EndRates = float | PathLike | Iterable[float | str] | Mapping[Any, float | str] | None
RateTable = Mapping[tuple[int, int], float] | Iterable[float] | Iterable[Iterable[float]] | None
RuleRates = Mapping[str, float | str] | None
Profiles = PathLike | Iterable[float] | Iterable[PathLike | Iterable[float]] | Mapping[Any, Any] | None
Choice = int | str | list[int | str] | Mapping[str, int | str] | None


@dataclass(frozen=True, eq=False)
class Role:
    """What an option sets. Several roles may share a heading of --help."""

    heading: str


LATTICE = Role("Lattice and ends")
ENDS = Role(LATTICE.heading)  # of an open chain of hops
PARTICLE = Role(LATTICE.heading)
HOPS = Role("Rates")
SITE_MOVES = Role("Other moves")
RULES = Role(SITE_MOVES.heading)
UNEVEN = Role("Uneven rates")
TABLES = Role("Reading tables")
START = Role("Start")
REPLICAS = Role("Replicas")
MEASUREMENT = Role("Measurement")
COMPUTING = Role("Computing")
OUTPUT = Role("Output")


class Kind(Enum):
    """What an option's values are. Each has its placeholder in --help."""

    SIZES = "L,..."
    DENSITIES = "RHO,..."
    RATES = "RATE,..."
    RATIOS = "Q,..."
    END_RATES = "RATES,..."
    LENGTHS = "SITES,..."
    NUMBERS = "N,..."
    NUMBER = "N"
    RATE_TABLE = "M,N=RATE"
    RULES = "MOVE=RATE"
    PARAMETERS = "NAME=RATE,..."
    SHARES = "RHO|SHARES,..."
    TEXT = "TEXT"
    FILES = "FILE..."
    BY_TABLE = "CHOICE"
    NAMES = "NAME,..."
    PRECISIONS = "[NAME=]ERROR"
    SWITCH = ""
    OBJECT = "OBJECT"  # which only Python can give


@dataclass(frozen=True)
class Option:
    kind: Kind
    role: Role
    text: str
    symbol: str = ""  # in plots. An option that has one can be swept.
    flags: tuple[str, ...] = ()  # by default, its name with dashes
    default: Any = None


def _reading(text: str) -> Option:
    return Option(Kind.BY_TABLE, TABLES, text)


class Setup(TypedDict, total=False):
    """What is simulated. None takes the ensemble's default. Sweeps have their dimensions in this order."""

    L: Annotated[
        Numbers,
        Option(
            Kind.SIZES, LATTICE, "The size. An open chain has sites 1 to L - 1.", "L", ("--size", "-L", "--L")
        ),
    ]
    rho0: Annotated[Numbers, Option(Kind.DENSITIES, ENDS, "The density of the left reservoir.", r"\rho_0")]
    rhoL: Annotated[
        Numbers,
        Option(Kind.DENSITIES, ENDS, "The density of the right reservoir.", r"\rho_L", ("--rhoL", "--rhol")),
    ]
    ring: Annotated[
        float | str | Iterable[float | str] | None,
        Option(
            Kind.SHARES,
            LATTICE,
            "The density of a ring of L sites. With rules, 0.3:0.2 gives the shares of the states 1 and 2.",
            r"\rho",
        ),
    ]
    alpha: Annotated[
        EndRates,
        Option(
            Kind.END_RATES,
            ENDS,
            "Entry on the left, in place of rho0. 0.9:0.4 is by occupation, and a table by profile.",
            r"\alpha",
        ),
    ]
    beta: Annotated[EndRates, Option(Kind.END_RATES, ENDS, "Exit on the right, in place of rhoL.", r"\beta")]
    gamma: Annotated[EndRates, Option(Kind.END_RATES, ENDS, "Exit on the left. Default 0.", r"\gamma")]
    delta: Annotated[EndRates, Option(Kind.END_RATES, ENDS, "Entry on the right. Default 0.", r"\delta")]
    boundary: Annotated[Any, Option(Kind.OBJECT, ENDS, "A Boundary, with all the rates at the ends.")]
    footprint: Annotated[
        Numbers,
        Option(
            Kind.LENGTHS, PARTICLE, "The sites that a particle covers. It needs k = 1 and q = 0.", r"\ell"
        ),
    ]
    slow_bond: Annotated[Numbers, Option(Kind.RATES, UNEVEN, "A factor for the middle bond's rates.", "r")]
    site_rates: Annotated[
        Profiles,
        Option(Kind.FILES, UNEVEN, "A factor for leaving each site, in one profile or several. It sets L."),
    ]
    bond_rates: Annotated[
        Profiles, Option(Kind.FILES, UNEVEN, "A factor for each bond, in one profile or several. It sets L.")
    ]
    bond_column: Annotated[
        Choice, _reading("The column of rates: a heading, or 1, 2, ... alpha=2 is for the table of alpha.")
    ]
    profile_column: Annotated[Choice, _reading("The column that names each profile, or none for one chain.")]
    header_lines: Annotated[Choice, _reading("The number of lines above the data.")]
    separator: Annotated[Choice, _reading("What parts the columns: comma, semicolon, tab, space or bar.")]
    disorder: Annotated[
        str | None, Option(Kind.TEXT, UNEVEN, "Draw each bond's factor: uniform:0.2:1, or binary:0.5:0.3.")
    ]
    profiles: Annotated[int | None, Option(Kind.NUMBER, UNEVEN, "Realisations of the disorder. Default 100.")]
    p10: Annotated[Numbers, Option(Kind.RATES, HOPS, "The rate of the hop 10 -> 01. Default 1.", "p_{10}")]
    p21: Annotated[
        Numbers, Option(Kind.RATES, HOPS, "The rate of 21 -> 12. Default 1. p20 is p21 + p10.", "p_{21}")
    ]
    p11: Annotated[Numbers, Option(Kind.RATES, HOPS, "The rate of 11 -> 02. Default 0.", "p_{11}")]
    q: Annotated[Numbers, Option(Kind.RATIOS, HOPS, "Leftward rates over rightward ones. Default 0.", "q")]
    zero_range: Annotated[
        Numbers,
        Option(Kind.RATES, HOPS, "B, for the rate 1 + B / m of leaving a site of m. k is then inf.", "B"),
    ]
    k: Annotated[float | None, Option(Kind.NUMBER, HOPS, "The most particles on a site, or inf. Default 2.")]
    rates: Annotated[
        RateTable,
        Option(
            Kind.RATE_TABLE,
            HOPS,
            "Any table of hops from M particles onto N. Others are 0. For k = inf its last row and column "
            "hold for all larger occupations.",
            "",
            ("--rate",),
        ),
    ]
    attach: Annotated[
        Numbers,
        Option(Kind.RATES, SITE_MOVES, "A site that is not full gains a particle at this rate.", r"\omega_a"),
    ]
    detach: Annotated[
        Numbers, Option(Kind.RATES, SITE_MOVES, "Each particle leaves its site at this rate.", r"\omega_d")
    ]
    rules: Annotated[
        RuleRates,
        Option(
            Kind.RULES,
            RULES,
            "In place of a model: 10:01=1 turns the pair 10 into 01 at rate 1, and 0:1=b any site at rate b. "
            "A rate may be an expression, such as 1-p or b/2.",
            flags=("--rule", "--rules"),
        ),
    ]
    left: Annotated[RuleRates, Option(Kind.RULES, RULES, "Rules for the first site, such as 0:1=0.5.")]
    right: Annotated[RuleRates, Option(Kind.RULES, RULES, "Rules for the last site, such as 1:0=0.5.")]
    parameters: Annotated[
        Mapping[str, EndRates] | None,
        Option(
            Kind.PARAMETERS,
            RULES,
            "The values of the names in the rules. b=1.6,1.7 sweeps along a dimension b.",
            flags=("--parameter", "--parameters"),
        ),
    ]
    amounts: Annotated[
        str | Iterable[int] | None,
        Option(
            Kind.TEXT,
            RULES,
            "The particles that each state holds, such as 0:1:1:2. Every move of a pair must keep them. "
            "Default: the one thing that the rules keep, if there is just one.",
        ),
    ]
    start: Annotated[Numbers, Option(Kind.NUMBER, START, "Begin with a shock at this fraction of L.")]
    initial: Annotated[
        PathLike | Iterable[int] | Iterable[Iterable[int]] | None,
        Option(
            Kind.TEXT,
            START,
            "step, flat or bernoulli; step:0.8:0.2 or flat:0.3 with densities; digits such as 2121100, or "
            "40,0,3; or a start for each replica, in an array, a .npy file or a store.",
        ),
    ]
    after: Annotated[
        Any,
        Option(
            Kind.TEXT,
            START,
            "Go on from this run's last configurations, with its chain, but for what is given.",
        ),
    ]
    replicas: Annotated[Numbers, Option(Kind.NUMBERS, REPLICAS, "Independent runs, for all L or for each.")]
    copies: Annotated[
        int | None,
        Option(
            Kind.NUMBER, REPLICAS, "For steady, 512 correlated copies in each replica. It pays near q = 1."
        ),
    ]
    seed: Annotated[int | str | None, Option(Kind.NUMBER, REPLICAS, "By default one is drawn, and stored.")]
    engine: Annotated[
        str | None, Option(Kind.TEXT, REPLICAS, "auto (the default), fastest, passage, sequential or bundle.")
    ]


class Compute(TypedDict, total=False):
    """Where a run is computed. None of this changes its numbers."""

    backend: Annotated[str, Option(Kind.TEXT, COMPUTING, "auto (the default), cpu or cuda.", default="auto")]
    threads: Annotated[int | None, Option(Kind.NUMBER, COMPUTING, "By default, all the cores allowed.")]
    scheduler: Annotated[Any, Option(Kind.TEXT, COMPUTING, "A Dask scheduler's address, or its Client.")]
    progress: Annotated[bool, Option(Kind.OBJECT, COMPUTING, "Show a progress bar.", default=False)]


class Destination(Compute, total=False):
    out: Annotated[PathLike | None, Option(Kind.TEXT, OUTPUT, "The zarr store to write.")]
    overwrite: Annotated[
        bool, Option(Kind.SWITCH, OUTPUT, "Replace that store, once the new one is complete.", default=False)
    ]


class Options(Setup, Destination, total=False):
    """The keywords of every ensemble."""


def _measuring(text: str, kind: Kind = Kind.NUMBER, default: Any = None) -> Option:
    return Option(kind, MEASUREMENT, text, default=default)


class Sampling(TypedDict, total=False):
    t_max: Annotated[float | None, _measuring("The last sample time. By default the ensemble chooses one.")]
    samples: Annotated[int | None, _measuring("Evenly spaced times from 0 to the last. Default 101.")]
    times: Annotated[Numbers, _measuring("The sample times, listed.", Kind.NUMBERS)]


class Observing(TypedDict, total=False):
    observe: Annotated[
        Observe,
        _measuring(
            "particles, largest, two_point, structure_factor, final, and in a trajectory tracer, tagged and "
            "tau. Or a function of occupations, whose last axis is the sites: module:function, or a "
            "dictionary.",
            Kind.NAMES,
        ),
    ]


class Precise(TypedDict, total=False):
    precision: Annotated[
        float | str | Mapping[str, float | str] | Sequence[float | str] | None,
        _measuring(
            "The relative standard error that is wanted, such as 1%, or width=0.3% for one quantity of the "
            "summary. Repeat it for several. Pilot runs then choose the lengths and the replicas. A given "
            "t_max or number of replicas is then a ceiling, and a burn-in is a floor.",
            Kind.PRECISIONS,
        ),
    ]


class FptOptions(Options, Precise, total=False):
    target: Annotated[
        float | str | None,
        _measuring(
            "Stop when the shock is at this fraction of L, by default its stable position. Or frozen: stop "
            "once no move applies.",
            Kind.TEXT,
        ),
    ]
    t_max: Annotated[
        float | None, _measuring("Give up at this time, and record inf. Default: far beyond the mean.")
    ]


class MsdOptions(Options, Precise, Sampling, total=False):
    burn_in: Annotated[float | None, _measuring("Run this long before time 0. Default 0.")]


class Averaging(TypedDict, total=False):
    t_max: Annotated[float | None, _measuring("The average ends here. Default: 1e6, or as relaxation needs.")]
    burn_in: Annotated[float | None, _measuring("The average begins here. Default: a tenth of the way.")]
    blocks: Annotated[int | None, _measuring("Blocks of time, averaged apart for error bars. Default 16.")]
    samples: Annotated[
        int | None,
        _measuring("Snapshots in each block, for observe. More give smaller errors. Default: 16 to 1024."),
    ]
    correlations: Annotated[bool, _measuring("Also occupation and pair probabilities.", Kind.SWITCH, False)]


class SteadyOptions(Options, Precise, Averaging, Observing):
    pass


class TrajectoryOptions(Options, Sampling, Observing):
    pass


class CurrentOptions(Options, Sampling, total=False):
    bond: Annotated[Numbers, _measuring("Bond x joins sites x and x + 1. Default: L // 2.", Kind.NUMBERS)]
    burn_in: Annotated[
        float | None,
        _measuring("Run this long before time 0, for a finite chain. It then runs for 100 relaxation times."),
    ]


def declared(group: type) -> dict[str, Option]:
    """The options of a group, those of the measurement first."""
    options = {
        name: hint.__metadata__[0] for name, hint in get_type_hints(group, include_extras=True).items()
    }
    return dict(sorted(options.items(), key=lambda item: item[1].role is not MEASUREMENT))


def among(group: type, options: Mapping[str, Any]) -> Any:
    """Those of the `options` that belong to this group."""
    return {name: value for name, value in options.items() if name in group.__annotations__}


def with_role(*roles: Role) -> tuple[str, ...]:
    return tuple(name for name, option in SETUP.items() if option.role in roles)


SETUP = declared(Setup)
SWEPT = {name: option for name, option in SETUP.items() if option.symbol}
END_RATES = tuple(name for name, option in SWEPT.items() if option.kind is Kind.END_RATES)
HOP_RATES = tuple(name for name in with_role(HOPS) if name in SWEPT)
RULE_OPTIONS = with_role(RULES)
MISANTHROPE_OPTIONS = ("model", *with_role(HOPS), *with_role(ENDS, PARTICLE, SITE_MOVES))
# The coordinates that name a chain, beside the names in its rules.
CHAIN_PARAMETERS = (
    *SWEPT,
    *("k", "rates", "rules", "left_rules", "right_rules", "amounts"),
    *("bond_rates", "boundary_rates", "site_moves"),
)
