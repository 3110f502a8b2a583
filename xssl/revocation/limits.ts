// Every limit and interval of revocation. Durations are milliseconds.

import { DAY } from '../runtime/durations.ts'

/** The life of an online list. A list that lasts longer is an offline issuer's. */
export const LIST_LIFETIME = DAY
export const STATUS_LIFETIME = 300_000
/** How far ahead of the local clock evidence may be dated: as far as certificates are backdated. */
export const CLOCK_SKEW = 300_000
/** An online list is signed anew every five minutes. A stapled one older than this is only a fallback. */
export const RECENT_LIST_AGE = 360_000

/** About 500,000 entries, or 315,000 that name a key. */
export const MAX_LIST_BYTES = 64 * 1024 * 1024
export const MAX_DELTA_ENTRIES = 4096
export const MAX_STATUS_REQUEST_BYTES = 1024
export const MAX_STATUS_RESPONSE_BYTES = 64 * 1024
export const MAX_STAPLES_BYTES = 128 * 1024
export const MAX_STAPLE_COUNT = 32
export const MAX_EVENT_LINE = 1024
/** A delta that is larger is fetched, and not sent with its notice. */
export const MAX_PUSHED_DELTA_BYTES = 32 * 1024
/** Characters that an event stream may send in one heartbeat interval. */
export const MAX_EVENT_TRAFFIC = 1024 * 1024

/** A feed is one issuer at one URL. */
export const MAX_FEEDS = 256
export const MAX_FEEDS_PER_ISSUER = 8
export const MAX_ISSUERS = 4096
/** Status signers of one issuer whose revocations are told apart. */
export const MAX_SIGNERS = 256
/** Revocations of expired certificates that are kept for each signing key, in case the clocks are wrong. */
export const MAX_EXPIRED_ENTRIES = 100_000
/** About a million entries. The saved lists may take as much again. */
export const MAX_STATE_BYTES = 128 * 1024 * 1024
/** The longest that a handshake waits for the lists to be saved too. */
export const SAVED_LISTS_WAIT = 100
export const MAX_CACHED_CHAINS = 4096
export const MAX_CACHED_CHAIN_BYTES = 16 * 1024 * 1024

/** The longest that a service may stay silent in a request, by default. */
export const REQUEST_TIMEOUT = 5000
/** A download slower than this, in bytes a millisecond, runs out of time. */
export const MIN_DOWNLOAD_RATE = 256
/** Downloads that bring nothing new are paced to this many bytes a millisecond, since parsing them takes time. */
export const MAX_WASTE_RATE = 2000

export const HEARTBEAT_INTERVAL = 15_000
export const STREAM_SILENCE = 40_000
export const POLL_WITH_EVENTS = 45_000
export const POLL_WITHOUT_EVENTS = 5000
/** A list that was last asked for this long ago is asked for again before it is used. */
export const REFRESH_ON_USE = 60_000
/** The least time between fetches that notices cause: after one that brought news, and after one that did not. */
export const NOTICE_GAP = 25
export const FALSE_NOTICE_GAP = 500
/** The longest that a handshake waits for an announced list. */
export const NOTICE_WAIT = 500
export const MIN_RETRY = 100
export const MAX_RETRY = 30_000

/** How often chains in use are looked at, which also catches a clock that jumped. */
export const RECHECK_INTERVAL = 10_000
export const FEED_IDLE = 300_000
/** How long a feed outlives its last verifier, so that the next one finds it running. */
export const FEED_LINGER = 1000
export const STAPLE_RENEWAL = 100_000
/** The longest that a handshake waits for its own staples. */
export const STAPLE_WAIT = 2000
