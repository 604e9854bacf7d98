// What must be done in one step on a queue's keys, and BullMQ has no command for.
import { SMALL_FIELDS } from '../record/record-fields.js';
import { JOB_ID } from '../server/connection.js';

/** @internal In place of a field's value, this deletes the field. It is not JSON, so no value can be taken for it. */
export const DELETE_FIELD = '-';

/** The keys that a script is given, each after the queue's name. It may take only the first few. */
const KEYS = ['record', `${JOB_ID}:lock`, JOB_ID, 'wait', 'active'];
/** The others that BullMQ may make for a queue with one plain job. */
const OTHER_KEYS = ['id', 'meta', 'events', 'marker', 'paused', 'stalled', 'stalled-check'];

/** A name gets a new number when its script changes, since two versions of loopwire may share a client. */
function script(name: string, body: string, keys = KEYS): { name: string; keys: string[]; lua: string } {
  return {
    name: `loopwire${name}`,
    keys,
    lua: `local record, lock, job, wait, active = unpack(KEYS)${body}`,
  };
}

/** @internal */
export const SCRIPTS = {
  /**
   * May take pairs of field and value, which become the record if there is none and no lock. Gives the small fields
   * and the job's state: with a lock also its token and time left, and `created` for a new record that has no job.
   */
  look: script(
    'Look3',
    `
    local token = redis.call('GET', lock)
    local isNew = #ARGV > 0 and not token and redis.call('HEXISTS', record, 'last') == 0
    if isNew then redis.call('HSET', record, unpack(ARGV)) end
    local fields = redis.call('HMGET', record, '${SMALL_FIELDS.join("', '")}')
    if token then return {fields, 'locked', token, redis.call('PTTL', lock)} end
    if redis.call('EXISTS', wait) == 1 then return {fields, 'waiting'} end
    if redis.call('EXISTS', job, active) > 0 then return {fields, 'stalled'} end
    return {fields, isNew and 'created' or 'missing'}`,
  ),

  /** Takes the token, the sequence, and pairs of field and value. Gives whether it counts, and the suspension. */
  write: script(
    'WriteRecord5',
    `
    local writer, sequence, suspension = unpack(redis.call('HMGET', record, 'writer', 'sequence', 'suspension'))
    if (redis.call('GET', lock) or writer) ~= ARGV[1] then return {0} end
    if writer == ARGV[1] and (tonumber(sequence) or 0) > tonumber(ARGV[2]) then return {1, suspension} end
    redis.call('HSET', record, 'writer', ARGV[1], 'sequence', ARGV[2])
    for i = 3, #ARGV, 2 do
      if ARGV[i + 1] == '${DELETE_FIELD}' then redis.call('HDEL', record, ARGV[i])
      else redis.call('HSET', record, ARGV[i], ARGV[i + 1]) end
    end
    return {1, suspension}`,
    KEYS.slice(0, 2),
  ),

  /** Puts a job back whose list was lost, as by eviction. BullMQ's stall check looks only at the active list. */
  relist: script(
    'Relist2',
    `
    if redis.call('EXISTS', job) == 1 and redis.call('EXISTS', lock, wait, active) == 0 then
      redis.call('LPUSH', wait, '${JOB_ID}')
    end`,
  ),

  /** Takes a token and a duration. Restores a lapsed lock or a lost job key, and gives 1 if the token has the job. */
  relock: script(
    'Relock2',
    `
    if redis.call('EXISTS', active) == 1 and redis.call('HGET', record, 'writer') == ARGV[1] then
      redis.call('SET', lock, ARGV[1], 'PX', ARGV[2], 'NX')
    end
    if redis.call('GET', lock) ~= ARGV[1] then return 0 end
    redis.call('HSETNX', job, 'name', '${JOB_ID}')
    return 1`,
  ),

  delete: script(
    'Delete2',
    `
    if redis.call('EXISTS', lock) == 1 then return 0 end
    redis.call('DEL', unpack(KEYS))
    return 1`,
    [...KEYS, ...OTHER_KEYS],
  ),
};
