// The Lua that Redis runs. A script names all of its keys, and they share a slot. Replies are strings and lists of
// strings, which read the same in RESP2 and RESP3.
import { REPLAY_WINDOW } from '../../protocol/limits.ts'
import { PAGE, REVIEW_BATCH, REVIEW_CLAIM } from '../sealed/backend.ts'

/** In the error of a script that has no way to learn the epoch, and has done nothing. */
export const NO_INFO = 'XTTPS_NO_INFO'

/** It begins with Redis's own code, at which a Sentinel client looks for the new primary. */
export const ON_REPLICA = 'READONLY This Redis server is a replica.'

/** The milliseconds for which a session's draft waits to be opened. Its idle timeout begins only then. */
const DRAFT_LIFETIME = 60_000

/**
 * A primary takes a new replication ID whenever its history may have forked: at each start and at each promotion.
 * That ID is the epoch, and whatever was written in another epoch is void. `run_id` would not do: it stays the same
 * in a primary that is demoted, copies an older state from its successor, and is promoted again.
 *
 * The last argument is the epoch, or empty for the script to ask.
 */
const PRELUDE = `
local epoch = table.remove(ARGV)
if epoch == '' then
  local allowed, info = pcall(redis.call, 'INFO', 'replication')
  epoch = allowed and type(info) == 'string' and string.match(info, 'master_replid:(%x+)')
  if not epoch then return redis.error_reply('ERR ${NO_INFO}') end
  if not string.find(info, 'role:master', 1, true) then return redis.error_reply('${ON_REPLICA}') end
end
local function whole(number) return string.format('%.0f', number) end
local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000 + time[2] / 1000
end
`

/**
 * One sorted set holds the spent challenges by expiry and, negated, the time since which it has missed none. So
 * eviction takes both or neither.
 */
const SPENT = `${PRELUDE}
local spent, now = KEYS[1], clock()
local since = redis.call('ZSCORE', spent, 'epoch:' .. epoch)
if not since then
  since = -math.floor(now)
  redis.call('UNLINK', spent)
  redis.call('ZADD', spent, since, 'epoch:' .. epoch)
end
`

/** Keys: the states by name, and the names by expiry. If one of them was evicted, the other goes too. */
const PENDING = `${PRELUDE}
local states, order, now = KEYS[1], KEYS[2], clock()
if redis.call('HGET', states, 'epoch') ~= epoch or redis.call('HLEN', states) ~= redis.call('ZCARD', order) + 1 then
  redis.call('UNLINK', states, order)
end
local function alive(name) return tonumber(redis.call('ZSCORE', order, name) or 0) >= now end
local function drop(name)
  redis.call('HDEL', states, name)
  redis.call('ZREM', order, name)
end
`

/** A session is one hash, so that its replay window cannot expire or be evicted without it. */
const SESSION = `${PRELUDE}
local session = KEYS[1]
local born, idle, highest, seen, size = unpack(redis.call('HMGET', session, 'epoch', 'idle', 'highest', 'seen', 'size'))
if born ~= epoch then return 'unknown' end
`

/**
 * Keys: the names by the time at which they are overdue; entries of `owner:serial:name`, sorted as text; and a hash
 * from name to entry, with three fields of its own. In a new epoch, all entries so far are overdue at once.
 */
const REGISTER = `${PRELUDE}
local due, owners, entries, now = KEYS[1], KEYS[2], KEYS[3], clock()
local count = redis.call('ZCARD', due)
if redis.call('ZCARD', owners) ~= count or redis.call('HLEN', entries) ~= count + 3 then
  redis.call('UNLINK', due, owners, entries)
  redis.call('HSET', entries, 'epoch', epoch, 'horizon', 0, 'serial', 0)
elseif redis.call('HGET', entries, 'epoch') ~= epoch then
  local latest = redis.call('ZRANGE', due, -1, -1, 'WITHSCORES')[2]
  redis.call('HSET', entries, 'epoch', epoch, 'horizon', whole(math.ceil(tonumber(latest or 0))))
end
local horizon = math.max(now, tonumber(redis.call('HGET', entries, 'horizon')))
local function dueIn(milliseconds) return math.max(now + milliseconds, horizon + 1) end
local function drop(name)
  redis.call('ZREM', owners, redis.call('HGET', entries, name) or '')
  redis.call('ZREM', due, name)
  redis.call('HDEL', entries, name)
end
`

export const SCRIPTS = {
  beginEpoch: `${SPENT}
return 'ok'`,

  spend: `${SPENT}
local name, lifetime, limit, age = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
if now - age < -tonumber(since) then return 'forgotten' end
if tonumber(redis.call('ZSCORE', spent, name) or 0) >= now then return 'spent' end
local expired = math.min(100, redis.call('ZCOUNT', spent, 0, now - 1))
if expired > 0 then redis.call('ZREMRANGEBYRANK', spent, 1, expired) end
if redis.call('ZCARD', spent) > limit then return 'full' end
redis.call('ZADD', spent, now + lifetime, name)
return 'fresh'`,

  putPending: `${PENDING}
local name, sealed, lifetime, limit = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local surplus = math.max(redis.call('ZCARD', order) - limit + 1, math.min(100, redis.call('ZCOUNT', order, 0, now)))
if surplus > 0 then
  for _, oldest in ipairs(redis.call('ZRANGE', order, 0, surplus - 1)) do drop(oldest) end
end
redis.call('HSET', states, 'epoch', epoch, name, sealed)
redis.call('ZADD', order, now + lifetime, name)
local keep = math.max(lifetime + 1, redis.call('PTTL', states))
redis.call('PEXPIRE', states, keep)
redis.call('PEXPIRE', order, keep)
return 'ok'`,

  getPending: `${PENDING}
return alive(ARGV[1]) and { redis.call('HGET', states, ARGV[1]) } or {}`,

  takePending: `${PENDING}
if not alive(ARGV[1]) then return 'unknown' end
drop(ARGV[1])
return 'ok'`,

  // A Sentinel client sends a script again when its connection breaks, perhaps to a new primary. If one script made a
  // session, its second run could empty a replay window that has admitted the early request. So `draft` writes the
  // window, under an epoch that admits nothing, and `open` follows its answer and never writes one.
  draft: `${PRELUDE}
if redis.call('HGET', KEYS[1], 'epoch') == epoch then return 'exists' end
redis.call('HSET', KEYS[1], 'epoch', 'draft:' .. epoch, 'state', ARGV[1], 'idle', ARGV[2], 'highest', -1, 'seen', '', 'size', 0)
redis.call('PEXPIRE', KEYS[1], ${DRAFT_LIFETIME})
return 'ok'`,

  // No two calls seal to the same text, so an equal state is this call's own.
  open: `${PRELUDE}
local born, state, idle = unpack(redis.call('HMGET', KEYS[1], 'epoch', 'state', 'idle'))
if born ~= epoch and born ~= 'draft:' .. epoch then return 'unknown' end
if state ~= ARGV[1] then return 'exists' end
redis.call('HSET', KEYS[1], 'epoch', epoch)
redis.call('PEXPIRE', KEYS[1], idle)
return 'ok'`,

  peek: `${SESSION}
local left = redis.call('PTTL', session)
return { redis.call('HGET', session, 'state'), whole(idle - left), whole(math.max(1, left)) }`,

  // `seen` has a bit for each number, and its last byte is the one that holds the highest.
  admit: `${SESSION}
local number, width = tonumber(ARGV[1]), ${REPLAY_WINDOW / 8 + 1}
highest = tonumber(highest)
if number <= highest - ${REPLAY_WINDOW} then return 'replayed' end
local ahead = math.floor(number / 8) - math.floor(highest / 8)
if ahead > 0 then seen = string.sub(seen .. string.rep('\\0', math.min(ahead, width)), -width) end
local at, mask = #seen + math.min(ahead, 0), bit.lshift(1, number % 8)
local byte = string.byte(seen, at)
if bit.band(byte, mask) ~= 0 then return 'replayed' end
seen = string.sub(seen, 1, at - 1) .. string.char(byte + mask) .. string.sub(seen, at + 1)
redis.call('HSET', session, 'highest', whole(math.max(highest, number)), 'seen', seen)
redis.call('PEXPIRE', session, idle)
local data = {}
if size ~= '0' then
  for _, field in ipairs(redis.call('HKEYS', session)) do
    if string.sub(field, 1, 5) == 'data:' then
      data[#data + 1] = string.sub(field, 6) .. ':' .. redis.call('HGET', session, field)
    end
  end
end
return data`,

  // Of any epoch: a void session admits nothing more, but nobody has terminated the requests that it did admit.
  touch: `${PRELUDE}
local idle = redis.call('HGET', KEYS[1], 'idle')
if not idle then return 'unknown' end
redis.call('PEXPIRE', KEYS[1], idle)
return 'ok'`,

  // A value is kept as `size:sealed`. The arguments end with the fields to drop.
  setData: `${SESSION}
local limit, field, added, sealed = tonumber(ARGV[1]), ARGV[2], ARGV[3], ARGV[4]
size = size + added
for index = 5, #ARGV do
  size = size - string.match(redis.call('HGET', session, 'data:' .. ARGV[index]) or '0', '^%d+')
end
if field ~= '' and size > limit then return 'full' end
redis.call('HSET', session, 'size', whole(size))
for index = 5, #ARGV do redis.call('HDEL', session, 'data:' .. ARGV[index]) end
if field ~= '' then redis.call('HSET', session, 'data:' .. field, added .. ':' .. sealed) end
return 'stored'`,

  // Of any epoch too, so that those requests can be terminated.
  remove: `${PRELUDE}
return redis.call('UNLINK', KEYS[1]) == 1 and 'ok' or 'unknown'`,

  enrol: `${REGISTER}
local name, owner, review = ARGV[1], ARGV[2], ARGV[3]
local idle, ownerLimit, limit = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
drop(name)
local first, last = '[' .. owner .. ':', '(' .. owner .. ';'
local ownerFull = redis.call('ZLEXCOUNT', owners, first, last) >= ownerLimit
if review == 'always' or (review == 'at-a-cap' and (ownerFull or redis.call('ZCARD', due) >= limit)) then
  local overdue = redis.call('ZRANGEBYSCORE', due, 0, horizon, 'LIMIT', 0, ${REVIEW_BATCH})
  for _, other in ipairs(overdue) do redis.call('ZADD', due, dueIn(${REVIEW_CLAIM}), other) end
  if #overdue > 0 then return { 'overdue', unpack(overdue) } end
end
local displaced
if ownerFull then
  displaced = string.match(redis.call('ZRANGEBYLEX', owners, first, last, 'LIMIT', 0, 1)[1], '%x+$')
  drop(displaced)
end
if redis.call('ZCARD', due) >= limit then return { 'refused', displaced } end
local entry = string.format('%s:%016.0f:%s', owner, redis.call('HINCRBY', entries, 'serial', 1), name)
redis.call('ZADD', due, dueIn(idle), name)
redis.call('ZADD', owners, 0, entry)
redis.call('HSET', entries, name, entry)
return { 'accepted', displaced }`,

  settle: `${REGISTER}
for index = 1, #ARGV, 2 do
  local name, left = ARGV[index], tonumber(ARGV[index + 1])
  if left == 0 then drop(name) else redis.call('ZADD', due, 'XX', dueIn(left), name) end
end
return 'ok'`,

  page: `${REGISTER}
return redis.call('ZRANGEBYLEX', owners, '(' .. ARGV[1], '+', 'LIMIT', 0, ${PAGE})`,
} as const

export type ScriptName = keyof typeof SCRIPTS
