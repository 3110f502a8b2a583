// Writers take turns under one lock, so a node that is cut off while it holds that lock would delay revocations on every
// other. A holder therefore shows that it lives, and whoever waits ends one that has stopped doing so.
import { ignore } from '../../runtime/async.ts'
import { monotonicClock } from '../../runtime/clock.ts'
import { type Cancel, every } from '../../runtime/timers.ts'
import { LOCK_TIMEOUT } from './database.ts'

/** "xssl" in ASCII: the advisory lock that puts writers in single file, as SQLite does. */
const WRITER_LOCK = 0x7873736c
/** Held beside it by a writer that sends heartbeats. Older versions send none, so their silence means nothing. */
const HEARTBEAT_LOCK = WRITER_LOCK + 1
const HEARTBEAT_INTERVAL = 500
const MAX_SILENCE = 3000
/** The server's own limit, for a holder that no waiter can end: one of an older version, or of another database user. */
const IDLE_TIMEOUT = LOCK_TIMEOUT / 2

// Read committed, whatever the server's default: each statement must see what the last holder of the lock wrote.
// Synchronous too: a commit that a crash can take back is a revocation that was reported and never made.
export const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = ${LOCK_TIMEOUT};
  SET LOCAL idle_in_transaction_session_timeout = ${IDLE_TIMEOUT};
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') <> 'remote_apply';
  SELECT pg_advisory_xact_lock(${WRITER_LOCK}); SELECT pg_advisory_xact_lock(${HEARTBEAT_LOCK})`

// The server waits for its client between statements, and also halfway through receiving or answering one.
const END_SILENT_WRITER = `SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
  WHERE locktype = 'advisory' AND classid = 0 AND objid = ${HEARTBEAT_LOCK} AND granted
  AND datname = current_database() AND usename = current_user
  AND wait_event_type = 'Client' AND state_change < now() - interval '${MAX_SILENCE} milliseconds'`

type Query = (text: string) => Promise<unknown>

/** Sends a statement at intervals, never two at once, and only for so long. */
function repeat(query: Query, text: string, duration: number): Cancel {
  const end = monotonicClock() + duration
  let isRunning = false
  return every(HEARTBEAT_INTERVAL, async () => {
    if (isRunning || monotonicClock() > end) return
    isRunning = true
    await query(text).catch(ignore)
    isRunning = false
  })
}

/** For as long as a writer waits for the lock. `query` must use another connection. */
export function endSilentWriters(query: Query): Cancel {
  return repeat(query, END_SILENT_WRITER, LOCK_TIMEOUT)
}

/** For as long as a writer holds the lock. They stop in time, so that work which hangs does not keep it for good. */
export function sendHeartbeats(query: Query): Cancel {
  return repeat(query, 'SELECT 1', IDLE_TIMEOUT - MAX_SILENCE)
}
