"""Every tuned constant of the solver, in one frozen record for each phase.

A `share` is of the time that is left when the step begins. Tolerances that a proof rests on,
and sizes that a data layout sets, are not tuned and stand beside the code that needs them. The
records are named tuples because kernels can read those.
"""

from typing import NamedTuple


class Deciding(NamedTuple):
    """The steps around every method: time limits, reserves, tiers and the summary."""

    provable_calls: int = 200
    """Batches this small on hoses are usually proved in seconds, so by default they get longer."""
    proving_seconds: float = 60.0
    """That longer limit. More proves more of them, and keeps the caller of a hard one waiting."""
    writing_factor: float = 2.5
    """The time kept back for writing the decision out, as a multiple of what reading it in took."""
    writing_per_arc: float = 1e-7
    """Further seconds kept back for writing, for each hop of the alternatives' shortest paths."""
    closing_factor: float = 1.0
    """The time kept back for tidying and explaining, as a multiple of what first come took."""
    mesh_closing_factor: float = 4.0
    """The same on a mesh, where paths are shortened and rejected calls routed several times."""
    most_closing_share: float = 0.25
    """The most of the time limit that is kept back for tidying and explaining."""
    first_come_share: float = 0.25
    """After this share, first come tries only the shortest paths, unless it is the method."""
    full_routing_alternatives: int = 20_000
    """A batch with no more alternatives tries every path, however late it is."""
    repack_rounds: int = 8
    """The most passes of a repack over its calls."""
    least_saving: float = 0.1
    """A repack moves a call off congestion only to save this share of a full resource's price."""
    bound_share: float = 0.1
    """In a priced batch, the time for a bound on what any decision earns, whatever the prices."""
    repack_share: float = 0.5
    """The search's part of a repack. The rest goes to moving calls off congested resources."""
    dominance: float = 1000
    """Calls that are each worth this many times all the poorer ones together are decided first."""
    visible: float = 1e9
    """Below this factor, a search of all calls together can still tell the poorer ones apart."""
    tier_share: float = 0.4
    """The time for the calls that are decided first."""
    bottlenecks: int = 20
    """How many of the dearest resources a summary lists."""
    bottleneck_share: float = 0.9
    """A bottleneck's interval holds this much of its price. More makes it longer and vaguer."""


class Compressing(NamedTuple):
    """Shortening the time axis of series. Looking harder for dominated moments takes longer, and
    may leave a smaller problem."""

    leaders: int = 32
    """With how many of a series' fullest occurrences each of its others is compared."""
    reach: int = 64
    """How many segments before and after such an occurrence's start or end are looked at too."""
    most_words: int = 2**24
    """The most memory, in 64-bit words, for the sets that are compared."""
    closing_per_span: float = 1e-6
    """The seconds kept back for each occurrence, to check and explain by the real clock."""


class Tagging(NamedTuple):
    """Deciding VLAN tags. Splitting ends by atoms is exact, but multiplies the alternatives."""

    peeling_rounds: int = 16
    """Each round is a pass over the ends that are left. One that is missed costs only claims."""
    few_variants: int = 2000
    """If splitting all groups adds no more alternatives than this, they are split at once."""
    splitting_share: float = 0.03
    """So they are if one round of pricing the added alternatives takes no more than this share."""
    most_variants: int = 100_000
    """The limit however much time there is, and for groups in which a winner has found no tag."""
    most_atoms: int = 256
    """A group with more is never split."""
    most_pools: int = 16
    """The pools of a group that is not split, apart from single tags and windows. More tighten
    the bound, and each may add a claim to every end."""
    longest_chain: int = 6
    """How many ends in a row may take each other's tags to make way for a winner."""
    tries_per_end: int = 60
    tries_in_all: int = 20_000
    """The limits on that search, in tags that are tried. Fewer drop more winners."""
    tags_to_match: int = 4
    tries_to_match: int = 2000
    """How many held tags are tried to give a call the same at both ends, and how many in all."""
    exchange_share: float = 0.12
    """The time kept back for annealing on the tags themselves, if no end's group is exact."""
    temperature: tuple[float, float] = (0.15, 0.02)
    """That run's first and last, as shares of a mean call's profit."""
    most_sweeps: int = 500
    """It tries each column about so often at most. Longer runs gain little."""
    most_choices: int = 64
    """It tries only so many of an end's tags, the lowest."""
    moves_per_check: int = 10_000
    """Its moves between two looks at the clock."""
    closing_per_end: float = 2e-5
    """The seconds kept back for each end that asks for a tag, to colour and check the winners."""


class Allowance(NamedTuple):
    """Time for prices where they only give a bound: a share, but no more than the size needs."""

    share: float
    seconds: float
    seconds_per_alternative: float = 1e-5


class Pricing(NamedTuple):
    """Solving the relaxation. Better prices tighten the bound, but leave the search less time."""

    share: float = 0.3
    """The default method's time for prices."""
    share_with_movable: float = 0.15
    """Less where existing calls may move, since their search needs time to close."""
    for_first_come: Allowance = Allowance(0.5, 1)
    for_paper: Allowance = Allowance(0.3, 2)
    """The paper's algorithms also fall back on this solution if their LP is cut short."""
    balance: float = 0.3
    """The length of primal steps against dual ones, after scaling by profit per bit/s and slot."""
    balance_with_ports: float = 0.2
    """The same where calls use ports, and each slot's steps are scaled by what is offered there."""
    most_steps: int = 3000
    """The limit where each alternative has one path. More steps sharpen prices ever more slowly."""
    accuracy: float = 3e-5
    """It stops when the dual value moves by less than this share between two checks."""
    accuracy_per_target_gap: float = 20
    """A target gap needs prices only this many times finer than itself."""
    steps_per_check: int = 100
    """A check of the dual value costs a few steps."""
    stride_seconds: float = 0.05
    """The work between two looks at the clock. Longer overruns a limit by more."""
    routes_per_chunk: int = 2000
    """Smaller pieces of routing share the cores better, and each has a cost to set up."""
    ceiling: float = 1.1
    """A route is not followed past this multiple of its profit. Lower is quicker, but finds
    fewer routes that are nearly worth having."""


class Paths(NamedTuple):
    """Generating paths on a mesh. More of them give the search room, and slow each of its steps."""

    most_rounds: int = 200
    least_rounds: int = 6
    """The first rounds' prices are too rough to stop on."""
    first_steps: int = 30
    """Steps of the relaxation before the first routing. Early prices need not be good."""
    more_steps: int = 10
    """Each round takes this many more than the last."""
    settled: float = 1.0002
    """It stops when the bound over all paths is within this factor of that over the known ones."""
    fresh_regret: float = 0.1
    """A new route is added if its surplus is within this share of its profit of its call's best."""
    kept_regret: float = 0.3
    """An old one stays within this share. Such alternatives also get spare routes."""
    spares_share: float = 0.25
    """The time for spare routes, as a share of that for prices."""
    spare_rounds: int = 60
    spares_per_alternative: int = 60
    """The rounds end early once alternatives have more routes than this on average."""
    perturbations_per_round: int = 2
    """Fixed, and not the number of cores, so that a seed means the same on any machine."""
    perturbation: tuple[float, float] = (0.3, 1.2)
    """The range of the log-normal spread that perturbs prices. Wider gives more varied routes."""
    base_price: float = 0.1
    """This share of the mean price is added to every slot, so that free ones are perturbed too."""
    settling_share: float = 0.05
    """The time to price the spares."""
    settling_steps: int = 300


class Negotiating(NamedTuple):
    """First prices on a large mesh. Prices are in units of the mean profit for a link's bit/s."""

    least_work: float = 4e6
    """In alternatives times arcs. Below it, generating columns from scratch is quick enough."""
    share: float = 0.35
    most_passes: int = 12
    most_passes_with_ports: int = 5
    """Fewer where calls use ports: the instants are too coarse for those, so more gain nothing."""
    kept_passes: int = 8
    """The routes of so many last passes become columns. More give the search room, and slow it."""
    instants: int = 128
    """About how many points in time have a price."""
    groups: int = 24
    """Calls are routed in so many groups. More follow prices sooner, and each reprices all."""
    groups_per_tree: int = 24
    """The router's heuristic, its trees of cheapest paths, is rebuilt after so many groups."""
    rough_groups: int = 3
    """It is also rebuilt for each of so many first groups, while prices change fast."""
    step: float = 6.0
    """How far the first pass moves the price of a resource that is loaded twice over."""
    cooling: float = 0.5
    """The step falls with the number of passes, to this power."""
    stiffness: float = 2.0
    """How much an overload adds at once to the price that calls see."""
    floor: float = 0.02
    """The price of a hop, however idle."""
    heuristic_weight: float = 1.2
    """The weight of the A* heuristic. More is quicker, and finds costlier routes."""
    first_guess: float = 0.5
    """The share of its profit that an alternative is taken to keep, until it is routed."""
    regret: float = 0.1
    """An alternative is routed again if it was within this share of its call's best."""
    exploration: float = 0.15
    """The chance that any other alternative is routed again."""
    smoothing: float = 0.7
    """Later routes are sought this near the best prices so far, which keeps prices steady."""
    steps_per_round: int = 60
    rounds_share: float = 0.35
    """The time for those later rounds, before the search."""
    least_rounds: int = 3
    """They come before the search only if that time holds so many."""
    exact_slowness: float = 3.0
    """An exact round takes about as long as this many passes."""


class Rounding(NamedTuple):
    """Rounding a fractional solution to whole calls."""

    levels: int = 20
    """Fractions are rounded to this many steps. With fewer, profit over price decides more."""
    tries: int = 32
    """Draws of the paper's randomised rounding. Each costs one pass."""


class OneSlot(NamedTuple):
    """The knapsack, tried with ever more states."""

    first_states: int = 2000
    """Small, so that an easy knapsack is proved at once."""
    most_states: int = 10**6
    """More would take gigabytes."""
    most_growth: float = 10.0
    """From one try to the next. More saves tries, and risks one that is cut short."""
    least_growth: float = 2
    """A try that is not this much larger than the last is unlikely to gain."""
    share: float = 0.7
    """The next try is sized to take this share."""


class Annealing(NamedTuple):
    """One run of annealing. Each pair moves geometrically from its first value to its second."""

    noise: tuple[float, float] = (0.006, 0.001)
    """Random noise, as a share of a mean call's profit. More escapes further, and settles later."""
    stiffness: tuple[float, float] = (0.004, 150.0)
    """The weight of the quadratic term. While it is low, large calls move freely."""
    price_step: tuple[float, float] = (0.3, 0.25)
    """How fast a slot's price follows its load, as a multiple of its stiffness."""
    growth: tuple[float, float] = (2.5e-4, 0.22)
    """How fast the linear penalty grows on an overloaded slot. Faster ends overloads sooner, and
    loses more profit."""
    decay: tuple[float, float] = (9e-5, 1.1e-3)
    """How fast that penalty decays on the other slots."""
    closing: tuple[float, float, float, float, float] = (0.0, 150.0, 0.25, 0.2, 0.0)
    """The five values above, in order, while the last overloads are squeezed out."""
    closing_rounds: int = 10
    closing_sweeps: int = 3
    """Sweeps in each closing round. What is still overloaded after them is dropped greedily."""
    warm_from: float = 0.6
    """With calls that must be served, a run begins this far along its schedule."""
    overload_rounds: int = 50
    """Further rounds that move only the calls on overloaded slots. They run where calls must be
    served, since one call that is sent back to its start displaces others."""
    overload_sweeps: int = 10
    """Sweeps in each of those rounds. Together they cost about as much as one whole sweep."""
    first_penalty: float = 0.1
    """The linear penalty grows from this share of a slot's density."""
    jump: float = 1.2
    """This many typical calls are added to any overload, so that a slight one is not tolerated."""
    noise_exponent: float = 0.65
    """Noise grows with a call's profit to this power. Below 1, large calls settle first."""
    stiffness_exponent: float = -0.7
    """Stiffness goes with a slot's capacity to this power, so large slots are softer."""
    stickiness: float = 0.002
    """A movable call's present place counts as this share richer, so that fewer calls move."""
    least_sweeps: int = 10
    """A run is planned no shorter, however little time is left."""
    checks: int = 20
    """The fewest times that a run looks at the clock."""
    stride_seconds: float = 0.02
    """The most work between two looks at the clock."""
    optimism: float = 2
    """A run is planned this many times longer than its time allows by estimate, and skips ahead in
    its schedule if it falls behind."""


class Beams(NamedTuple):
    """Dynamic programming along time, for problems that are long and narrow."""

    share: float = 0.5
    states: tuple[int, ...] = (64, 512, 4096)
    """The beams tried in turn. Time grows in proportion, and profit ever more slowly."""
    most_open_slots: int = 320
    """With more, states hardly ever merge."""
    most_resources: int = 16
    """A problem on more resources is not narrow."""
    largest_matrix: int = 10**7
    """In nonzeros. Beyond it no beam is even prepared."""
    longest_trail: int = 80_000_000
    """The limit on steps times states, which take four bytes each."""
    least_trail_steps: int = 1000
    """A shorter problem counts as this long, which caps its states too."""
    buckets: int = 1024
    """Scores are bucketed, not sorted. More buckets choose the best states more exactly."""
    stride_seconds: float = 0.02
    """The work between two looks at the clock."""


class Searching(NamedTuple):
    """Whole runs of annealing, and then parts of the best solution."""

    regret: float = 0.5
    """Columns that fall short of their call's best by more than this share are left out."""
    regret_floor: float = 0.05
    """This share of the mean profit is forgiven too, so that small calls keep their choices."""
    first_sweeps: int = 100
    """A quick run, so that there is soon a good answer to return."""
    first_share: float = 0.3
    early_sweeps: tuple[int, ...] = (400, 1600)
    """Short runs before the long one, which may already meet a target gap."""
    early_share: float = 0.4
    early_cost: float = 0.03
    """Such a run is made only if it takes less than this share."""
    early_cost_with_target: float = 0.3
    long_sweeps: int = 20_000
    """Longer runs gain nothing more; several runs, recombined, do."""
    long_share: float = 0.6
    only_share: float = 0.9
    """The long run's share where fewer than `ample_sweeps` are left, and parts would not pay."""
    ample_sweeps: int = 2000
    cycle: int = 8
    """Of this many turns one recombines recent runs, one starts afresh, and the rest take parts."""
    recent_runs: int = 4
    """More runs give recombining more to choose from, in a larger part."""
    fresh_sweeps: tuple[int, int] = (500, 5000)
    """The range that a fresh run's length is drawn from."""
    fresh_share: float = 0.2
    fresh_typical_sweeps: int = 1500
    fresh_cost: float = 0.1
    """A fresh run is made only if a typical one takes less than this share."""
    smallest_part: int = 100
    largest_part: int = 20_000
    """A part's size in columns is drawn between these two, evenly by its logarithm. Large parts
    change more, and fewer are tried."""
    part_sweeps: tuple[int, int] = (300, 2000)
    """The range that a part's run is drawn from. Longer solves each better, and tries fewer."""
    part_share: float = 0.7
    margin_floor: float = 0.02
    """In a part picked by margin, lets calls that are not quite marginal in too."""
    exact_chance: float = 0.3
    """How often a small part goes to HiGHS, which is slower than annealing but misses nothing."""
    exact_columns: int = 250
    exact_nonzeros: int = 5000
    """A part is small if it has fewer columns and fewer nonzeros than these."""
    exact_seconds: float = 1.0
    exact_share: float = 0.25
    """HiGHS gets the shorter of those seconds and this share, so a hard part wastes little."""


class Cutting(NamedTuple):
    """Adding cuts. They tighten the bound and earn nothing, so only one thread works on them."""

    share: float = 0.35
    largest_matrix: int = 60_000_000
    """Cuts need the matrix written out, so they are skipped if it has more nonzeros than this."""
    nonzeros_per_second: float = 3e6
    """The speed of writing it out. Cuts are also skipped if that would take all the time left."""
    most_rounds: int = 200
    steps_per_round: int = 200
    """Steps of the relaxation. More get more from each round's cuts, and allow fewer rounds."""
    least_gain: float = 0.002
    """A round that closes less of the gap than this is idle."""
    idle_rounds: int = 4
    """It stops after this many in a row."""
    divisors: int = 6
    """How many of a slot's largest fractional calls are tried as the step of its cut."""
    fractional: tuple[float, float] = (0.02, 0.98)
    """A call counts as fractional between these values, since the relaxation is only rough."""
    mesh_regret: float = 0.05
    """On a mesh it begins with the columns that are within this share of their call's best."""
    least_violation: float = 0.01
    """Weaker cuts would only slow the relaxation."""


class Finishing(NamedTuple):
    """Handing a small problem to HiGHS whole."""

    small_nonzeros: int = 40_000
    """Up to this size, the whole integer program is worth a thread of its own."""
    counted_nonzeros_per_second: int = 1500
    """Without a clock HiGHS can only be limited in nodes, so its first node must be affordable."""
    single_thread_share: float = 0.6
    """Its share where there is one thread, which must search too."""
    start_columns: int = 3000
    """Below this size a longer run comes first, since a better start prunes more."""
    start_sweeps: int = 1000
    start_share: float = 0.1
    early_worker_columns: int = 100_000
    """Below this size HiGHS is likely to be needed, so its process is started ahead."""


class Exact(NamedTuple):
    """`--method exact`. A better start and bound prune more, and leave HiGHS less time."""

    pricing_share: float = 0.1
    sweeps: int = 2000
    annealing_share: float = 0.1
    beam_share: float = 0.1
    cutting_share: float = 0.05


class Programs(NamedTuple):
    """Limits and settings for the programs that go to HiGHS or another solver."""

    most_nonzeros: int = 20_000_000
    """A larger program would take gigabytes to state, and could not be solved in any case."""
    most_flow_variables: int = 500_000
    nonzeros_per_flow_variable: int = 4
    """Turns a limit in nonzeros into one in variables, before a flow model is built."""
    most_repeats: int = 50
    """How often an answer that overloads a slot by a rounding error is cut off."""
    interior_point_nonzeros: int = 100_000
    """A larger LP is solved sooner by the interior point method than by simplex."""
    idle_workers: int = 8
    """How many solver processes are kept. Each holds memory, and saves the next program a start."""
    pooled_cuts: int = 500
    """HiGHS's soft limit on its cuts, given a start. Fewer make each node quicker and weaker."""
    branching_trials: int = 2
    """How often HiGHS tries a variable before it trusts its estimate for branching on it."""
    closing_seconds: float = 0.05
    """HiGHS is told to stop this much early, so that it can still report."""
    grace_seconds: float = 0.1
    """A solver is killed this long after its limit, and then only what it has sent counts."""
    other_solver_share: float = 0.9
    """Other solvers report only at their end, so they are given this share of the limit."""
    trusted_share: float = 0.9
    """Their "optimal" is believed only if it comes within this share of what they were given."""


class Paper(NamedTuple):
    """`--method paper`. The LP gets what partitioning is not expected to need."""

    least_lp_share: float = 0.3
    most_lp_share: float = 0.9


class Costs(NamedTuple):
    """The estimated seconds for one unit of each kind of work.

    They size steps to the time that is left, and are the clock of `--work`.
    """

    relaxation_entry: float = 6e-9
    relaxation_cut_entry: float = 2e-9
    route: float = 2e-7
    route_arc: float = 3e-8
    spare_route_arc: float = 6e-8
    guided_route: float = 1e-5
    pack_entry: float = 1e-7
    pricing_entry: float = 3e-7
    search_entry: float = 1.5e-7
    matrix_entry: float = 3e-8
    separation_entry: float = 6e-8
    knapsack_step: float = 5e-5
    knapsack_state: float = 4e-8
    sweep: float = 1e-7
    sweep_call: float = 1.5e-8
    sweep_block: float = 5e-9
    sweep_slot: float = 2e-9
    beam_call: float = 1.5e-8
    beam_call_slot: float = 1e-10
    beam_column: float = 1e-8
    beam_nonzero: float = 2e-10
    merge: float = 1e-4
    merge_column: float = 3e-8
    part: float = 5e-4
    part_column: float = 5e-8
    turn_column: float = 2e-7
    exact_part: float = 0.1
    exchange: float = 1e-6
    variant: float = 1e-6
    partition_entry: float = 3e-5
    highs_nonzeros_per_second: float = 2e6
    """HiGHS's speed at a node, which costs as much as `highs_node_nonzeros` more."""
    highs_node_nonzeros: int = 2000


DECIDING = Deciding()
COMPRESSING = Compressing()
TAGGING = Tagging()
PRICING = Pricing()
PATHS = Paths()
NEGOTIATING = Negotiating()
ROUNDING = Rounding()
ONE_SLOT = OneSlot()
ANNEALING = Annealing()
BEAMS = Beams()
SEARCH = Searching()
CUTTING = Cutting()
FINISHING = Finishing()
EXACT = Exact()
PROGRAMS = Programs()
PAPER = Paper()
COSTS = Costs()
