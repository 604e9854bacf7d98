// Keys of the members that loop classes share with each other and with src/. As symbols they cannot clash with
// the names in a user's subclass. Each member is documented in the class that declares it.
//
// One start of a loop makes these calls, in this order:
//
//   1. start()   The state becomes `running`, and startedLoop() is called.
//   2. LAUNCH    Begins the work. By default it calls loop().
//   3. REFRESH   Is called whenever a pause, a hold or a signal comes or goes, and picks the state with ENTER.
//                A ServiceLoop turns it into BLOCK and RECEIVE.
//   4. HALT      Is called by stop(), by FAIL, by the `signal` option or by the owner, perhaps more than once.
//                The first call sets STOPPING, enters `stopping`, requests the cancellation and calls REFRESH.
//                A body that ends by itself skips this step.
//   5. EXIT      Is called once the work has ended. It calls exitedLoop(), settles join() and stop(), clears
//                STOPPING, and enters `stopped` or `failed`.

// State: the fields of Loop.
export const CLOCK = Symbol('clock');
export const SETTINGS = Symbol('settings');
export const STATS = Symbol('stats');
export const OWNER = Symbol('owner');
export const STOPPING = Symbol('stopping');
export const SUBJECTS = Symbol('subjects');
export const PAUSES = Symbol('pauses');
export const SIGNALS = Symbol('signals');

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
export const ON_MEMBER_STOP = Symbol('on member stop');

// Hooks of ServiceLoop, LoopGroup and CallbackLoop.
export const BLOCK = Symbol('block');
export const RECEIVE = Symbol('receive');
export const CAN_RESTART = Symbol('can restart');
export const ACCEPT = Symbol('accept');

// Helpers that ServiceLoop and CallbackLoop offer to their subclasses and parts.
export const UNTIL_STOPPED = Symbol('until stopped');
export const RUNNER = Symbol('runner');
