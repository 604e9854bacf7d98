// Keys of the members that loop classes share with each other and with src/. As symbols they cannot clash with
// the names in a user's subclass. Each member is documented in the class that declares it.
//
// One start of a loop makes these calls, in this order:
//
//   1. start()   The state becomes `running`, and startedLoop() is called.
//   2. LAUNCH    Begins the work. By default it calls loop(). From now until step 4 the loop is ready whenever
//                IS_READY says so.
//   3. REFRESH   Is called whenever a pause, a hold or a signal comes or goes, and picks the state with ENTER.
//                A ServiceLoop turns it into BLOCK and RECEIVE.
//   4. HALT      Is called by stop(), by FAIL, by the `signal` option or by the owner, perhaps more than once.
//                The first call sets STOPPING, enters `stopping`, requests the cancellation and calls REFRESH.
//                A body that ends by itself skips this step.
//   5. EXIT      Is called once the work has ended. It calls exitedLoop(), settles join() and stop(), clears
//                STOPPING, and enters `stopped` or `failed`.

// State: the fields of Loop.
export const CLOCK = Symbol('clock');
export const CONTEXT = Symbol('context');
export const SETTINGS = Symbol('settings');
export const STATS = Symbol('stats');
export const OWNER = Symbol('owner');
export const MEMBERSHIP = Symbol('membership');
export const STARTUP = Symbol('startup');
export const FAILURE = Symbol('failure');
export const ENDED_AT = Symbol('ended at');
export const STOPPING = Symbol('stopping');
export const SUBJECTS = Symbol('subjects');
export const PAUSES = Symbol('pauses');
export const SIGNALS = Symbol('signals');
export const HAS_CANCELLATION = Symbol('has cancellation');
export const HAS_SEEN_STOP = Symbol('has seen stop');
export const BODY_RUNS = Symbol('body runs');
export const RUN_LIMIT = Symbol('run limit');
export const PLACE = Symbol('place');
export const STEPS = Symbol('steps');

// Transitions: the methods that change a loop's state. A subclass may add to one, and must then call `super`.
export const ENTER = Symbol('enter');
export const HALT = Symbol('halt');
export const FAIL = Symbol('fail');
export const EXIT = Symbol('exit');

// Hooks of Loop: the methods that a subclass may replace.
export const LAUNCH = Symbol('launch');
export const REFRESH = Symbol('refresh');
export const NEXT_RUN = Symbol('next run');
export const MEMBERS = Symbol('members');
export const IS_READY = Symbol('is ready');
export const HOLDS_BACK = Symbol('holds back');
export const STARTS_AT_ONCE = Symbol('starts at once');

// Hooks of ServiceLoop, LoopGroup and CallbackLoop.
export const BLOCK = Symbol('block');
export const RECEIVE = Symbol('receive');
export const CAN_RESTART = Symbol('can restart');
export const ACCEPT = Symbol('accept');

// What ServiceLoop, SupervisorLoop, LoopGroup and CallbackLoop offer to their subclasses and to other loops.
export const UNTIL_STOPPED = Symbol('until stopped');
export const SUPERVISOR = Symbol('supervisor');
export const SIGNAL_MEMBERS = Symbol('signal members');
export const RUNNER = Symbol('runner');
export const STORAGE = Symbol('storage');
