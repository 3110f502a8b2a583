import { TAG_LENGTH } from '../../../../crypto-core/aead.ts'
import { toHex } from '../../../../crypto-core/encoding.ts'
import {
  requestDigest,
  requestSecret,
  responseSecret,
  trafficSecret,
} from '../../../protocol/handshake/key-schedule.ts'
import { decodeExchange, decodeReply } from '../../../protocol/wire/exchange.ts'
import { CONNECTION_ID } from '../../../protocol/wire/handshake.ts'
import { MessageType, openMessage } from '../../../protocol/wire/message.ts'
import { MAX_MISSED_KEY_UPDATES } from '../limits.ts'
import { type Finding, otherSide, type Side } from '../packet.ts'
import { dissectFrames } from './frames.ts'
import { RecordKey } from './record-key.ts'
import type { Conversation, Knowledge, RecordKeys } from './state.ts'

export function dissectExchange(message: Uint8Array, row: Finding, conversation: Conversation): void {
  // A copy, since the opening outlives the capture's buffer.
  const opening = decodeExchange(new Uint8Array(message))
  const session = toHex(opening.connectionId)
  const keys = conversation.knowledge.sessionKeys(session)
  const client = keys && new RecordKey(keys.aead, requestSecret(keys, opening))
  Object.assign(conversation, { session, exchange: { opening, keys: { client } } })
  Object.assign(row, { session, stream: opening.number, info: `opens request ${opening.number}` })
}

export function dissectReply(message: Uint8Array, row: Finding, { knowledge, session, exchange }: Conversation): void {
  const salt = decodeReply(message)
  if (!exchange || session === undefined) return
  const { opening } = exchange
  Object.assign(row, { session, stream: opening.number, info: `answers request ${opening.number}` })
  const keys = knowledge.sessionKeys(session)
  if (!keys || !exchange.requestDigest) return
  exchange.keys.server = new RecordKey(keys.aead, responseSecret(keys, opening, exchange.requestDigest, salt))
}

function trafficKeys(knowledge: Knowledge, session: string): RecordKeys {
  const known = knowledge.trafficKeys.get(session)
  if (known) return known
  const keys = knowledge.sessionKeys(session)
  if (!keys) return {}
  const keyOf = (side: Side): RecordKey => new RecordKey(keys.aead, trafficSecret(keys, side))
  const made = { client: keyOf('client'), server: keyOf('server') }
  knowledge.trafficKeys.set(session, made)
  return made
}

/** Tries both directions, since a hex file, or a capture that starts late, does not say who sent a record. */
function openRecord(record: Uint8Array, keys: RecordKeys, likely: Side): [Side, RecordKey, Uint8Array] | undefined {
  for (const ahead of [0, MAX_MISSED_KEY_UPDATES]) {
    for (const side of [likely, otherSide(likely)]) {
      const key = keys[side]
      const plaintext = key?.open(record, ahead)
      if (key && plaintext) return [side, key, plaintext]
    }
  }
  return undefined
}

/** A row for each frame of the record, or the record's own row where it stays encrypted. */
export function* dissectRecord(
  message: Uint8Array,
  row: Finding,
  conversation: Conversation,
  from: Side | undefined,
): Generator<Finding> {
  const { knowledge } = conversation
  const reader = openMessage(message, MessageType.RECORD)
  const session = toHex(reader.bytes(CONNECTION_ID))
  const sequence = reader.u64()
  reader.bytes(TAG_LENGTH)
  const exchange = conversation.session === session ? conversation.exchange : undefined
  if (exchange?.keys.client && sequence === 0 && from !== 'server') exchange.requestDigest ??= requestDigest(message)
  Object.assign(row, { session, sequence, stream: exchange?.opening.number })

  const keys = exchange?.keys ?? trafficKeys(knowledge, session)
  const opened = openRecord(message, keys, from ?? 'client')
  if (!opened) {
    if (keys[from ?? 'client']) {
      row.warnings.push('It does not decrypt: it was altered, its key is wrong, or the capture lacks its exchange.')
    }
    yield { ...row, sealed: true }
    return
  }
  const [sender, key, plaintext] = opened
  if (sequence <= key.highest) row.warnings.push(`It repeats or comes late: record ${key.highest} came before it.`)
  key.highest = Math.max(key.highest, sequence)
  for (const frame of dissectFrames(plaintext, { ...row, sender }, knowledge)) {
    if (frame.type === 'keyUpdate') key.update()
    yield frame
  }
}
