import { checkNames, checkRange } from '../../crypto-core/arguments.ts'
import { DAY, MINUTE } from '../../xssl/runtime/durations.ts'

/** The limits of an endpoint. Sizes are bytes and times are milliseconds. */
export interface Limits {
  /** The largest record on the wire. A session uses the lower of both sides' values. */
  packet: number
  /** The largest request or response head. A head must also fit in one record. */
  head: number
  /** The largest certificate chain, attachments included. */
  chainBytes: number
  /** The most certificates in a peer's chain. */
  chainLength: number
  /** The most streams at once on one TCP or WebSocket session. */
  streams: number
  /** How long a client's request may wait for one of those streams. */
  queueTimeout?: number
  /** The most unread bytes that one stream may hold. */
  window: number
  /** The largest message on a channel. */
  message: number
  /** The most unsent bytes that a channel may hold before it is closed as too slow. */
  channelBacklog: number
  /** The largest decompressed response body. */
  decompressedBytes: number
  /** The time for each handshake flight, beyond the proof of work, and for a ping, a provider or a hook. */
  handshakeTimeout: number
  /** The time for solving a proof of work. */
  powTimeout: number
  /** The most unfinished handshakes. Past it, the oldest is dropped. */
  pendingHandshakes: number
  /** The most sessions in all. Past it, handshakes are refused. */
  sessions: number
  /** The most sessions of one client key. Past it, that key's oldest is dropped. */
  sessionsPerIdentity: number
  /** How long a session takes new requests. */
  sessionLifetime: number
  /** How long a session outlives its last use. */
  idleTimeout: number
  /** The most application data in one session, keys and JSON values together. */
  sessionData: number
  /** How far a request's timestamp may be from the server's clock, on the HTTP carrier. */
  timestampTolerance: number
  /** The most that peers can make this endpoint hold. On Node, half of the heap's limit by default. */
  memory?: number
  /** The most records under one key. */
  keyRecords: number
  /** The most bytes under one key. */
  keyBytes: number
}

const KIB = 1024
const MIB = 1024 * KIB
const SECOND = 1000

/** What each side may send on a new stream before the other grants more. Fixed by the protocol. */
export const INITIAL_WINDOW = 128 * KIB
/** The smallest packet limit that a peer may ask for. Fixed by the protocol. */
export const MIN_PACKET = KIB
/** How many request numbers below the highest one an HTTP session remembers. */
export const REPLAY_WINDOW = 4096
/** The largest HPW, HPR, HSK, verdict or alert, and the room that HSR and HSF have beyond chain and staples. */
export const SMALL_MESSAGE = 8 * KIB
/** The most bytes of requests that leave with HSF. They must also fit in one record. */
export const EARLY_BYTES = 32 * KIB
/** The largest stapled revocation evidence. */
export const MAX_STAPLES_FIELD_BYTES = 256 * KIB
/** The largest chain that any endpoint takes. */
export const MAX_CHAIN_BYTES = 128 * KIB
/** The largest renewal, by its sender. Only a server has staples. */
export const MAX_RENEWAL_BYTES = { client: 136 * KIB, server: 392 * KIB } as const
/** The renewals of one connection in any minute. Fewer are sent than judged, since the network may bunch them. */
export const RENEWALS_PER_MINUTE = { sent: 15, judged: 20 } as const
/** The most unexpired challenges that a memory store remembers as spent. */
export const SPENT_CHALLENGES = 200_000
/** The most redirects that one request follows, as in `fetch`. */
export const MAX_REDIRECTS = 20
/** The unsent bytes on a connection at which bodies wait. */
export const SEND_BUFFER = MIB
/** The unsent bytes at which a connection is dropped, because its peer provokes replies that it does not read. */
export const SEND_BUFFER_CAP = 32 * MIB
/** Proof-of-work difficulty in bits: at rest, under the heaviest load, what a client accepts, and the ceiling. */
export const POW_BITS = { rest: 8, loaded: 22, accepted: 24, ceiling: 32 } as const
/** The handshakes a second above which the difficulty rises. */
export const CALM_HANDSHAKE_RATE = 200

const RANGES: Record<keyof Limits, readonly [standard: number, min: number, max: number]> = {
  packet: [64 * KIB, MIN_PACKET, MIB],
  head: [32 * KIB, 256, 64 * KIB],
  chainBytes: [MAX_CHAIN_BYTES, 512, MAX_CHAIN_BYTES],
  chainLength: [8, 1, 8],
  streams: [256, 1, 65_536],
  queueTimeout: [DAY, 1, DAY],
  window: [4 * MIB, INITIAL_WINDOW, 256 * MIB],
  message: [MIB, 1, 256 * MIB],
  channelBacklog: [4 * MIB, 1, 1024 * MIB],
  decompressedBytes: [128 * MIB, 1, Number.MAX_SAFE_INTEGER],
  handshakeTimeout: [10 * SECOND, 1, DAY],
  powTimeout: [30 * SECOND, 1, DAY],
  pendingHandshakes: [4096, 1, 1e7],
  sessions: [100_000, 1, 1e8],
  sessionsPerIdentity: [10_000, 1, 1e8],
  sessionLifetime: [60 * MINUTE, 1, DAY],
  idleTimeout: [5 * MINUTE, 1, DAY],
  sessionData: [64 * KIB, 1, 16 * MIB],
  timestampTolerance: [MINUTE, 1, DAY],
  memory: [512 * MIB, MIB, Number.MAX_SAFE_INTEGER],
  keyRecords: [2 ** 24, 2, 2 ** 24],
  keyBytes: [2 ** 36, 1, 2 ** 36],
}

function fillIn(chosen: Partial<Limits>): Required<Limits> {
  const names = Object.keys(RANGES) as (keyof Limits)[]
  checkNames('limits', chosen, names)
  const limits = {} as Required<Limits>
  for (const name of names) {
    const [standard, min, max] = RANGES[name]
    limits[name] = checkRange(`limits.${name}`, chosen[name] ?? standard, min, max)
  }
  return limits
}

const DEFAULT_LIMITS = /* @__PURE__ */ fillIn({})

export function resolveLimits(chosen?: Partial<Limits>): Readonly<Required<Limits>> {
  return chosen ? fillIn(chosen) : DEFAULT_LIMITS
}
