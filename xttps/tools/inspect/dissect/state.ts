import type { HandshakeKeys, SessionKeys } from '../../../protocol/handshake/key-schedule.ts'
import type { ExchangeOpening } from '../../../protocol/wire/exchange.ts'
import type { Writer } from '../../../protocol/wire/writer.ts'
import { RecentMap } from '../bounded.ts'
import { MAX_EXCHANGES, MAX_RENEWALS, MAX_SESSIONS } from '../limits.ts'
import type { Finding, Side } from '../packet.ts'
import type { KeyLogFile } from './key-log.ts'
import type { RecordKey } from './record-key.ts'

export type RecordKeys = Partial<Record<Side, RecordKey>>

export interface HandshakeProgress {
  keys: HandshakeKeys
  transcript: Uint8Array
}

/** What is known across connections: over HTTP, any flight and any request may take a connection of its own. */
export class Knowledge {
  readonly keyLog: KeyLogFile | undefined
  readonly hmacKey: Uint8Array | undefined
  /** By connection ID: handshakes between HSR and HSF, and the keys of TCP and WebSocket sessions. */
  readonly handshakes = new RecentMap<string, HandshakeProgress>(MAX_SESSIONS)
  readonly trafficKeys = new RecentMap<string, RecordKeys>(MAX_SESSIONS)
  /** By connection ID and stream. */
  readonly requests = new RecentMap<string, Pick<Finding, 'method' | 'path' | 'status'>>(MAX_EXCHANGES)
  /** By connection ID and sender. */
  readonly renewals = new RecentMap<string, Writer>(MAX_RENEWALS)

  constructor(keyLog: KeyLogFile | undefined, hmacKey: Uint8Array | undefined) {
    this.keyLog = keyLog
    this.hmacKey = hmacKey
  }

  sessionKeys(session: string): SessionKeys | undefined {
    const keys = this.keyLog?.find(session)
    // The packet size matters only to a sender.
    return keys && { ...keys, connectionId: Buffer.from(session, 'hex'), packet: 0 }
  }
}

/** What ties a message to those before it: one for a TCP or WebSocket connection, or for one POST and its answer. */
export interface Conversation {
  readonly knowledge: Knowledge
  session?: string | undefined
  /** Kept only while the key log holds this handshake's secret and HSR is due. */
  offer?: { opening: Uint8Array; keys: HandshakeKeys } | undefined
  /** Between HSF and the verdict. */
  finish?: HandshakeProgress | undefined
  exchange?: { opening: ExchangeOpening; keys: RecordKeys; requestDigest?: Uint8Array } | undefined
}
