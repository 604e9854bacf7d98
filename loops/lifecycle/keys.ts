// Keys of the members that loop classes share with each other and with src/. As symbols they cannot clash with
// the names in a user's subclass. Each member is documented where Loop declares it.
export const SETTINGS = Symbol('settings');
export const STATS = Symbol('stats');
export const OWNER = Symbol('owner');
export const PAUSES = Symbol('pauses');
export const SIGNALS = Symbol('signals');
export const STOPPING = Symbol('stopping');
export const CLOCK = Symbol('clock');
export const SUBJECTS = Symbol('subjects');
export const LAUNCH = Symbol('launch');
export const EXIT = Symbol('exit');
export const ENTER = Symbol('enter');
export const REFRESH = Symbol('refresh');
export const HALT = Symbol('halt');
export const FAIL = Symbol('fail');
export const DISMISS = Symbol('dismiss');
export const NEXT_RUN = Symbol('next run');
export const MEMBERS = Symbol('members');
export const BLOCK = Symbol('block');
export const RECEIVE = Symbol('receive');
export const UNTIL_STOPPED = Symbol('until stopped');
export const ACCEPT = Symbol('accept');
export const CAN_RESTART = Symbol('can restart');
export const RUNNER = Symbol('runner');
