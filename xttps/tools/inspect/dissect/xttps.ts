import { viewOf } from '../../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { ENVELOPE, MessageType, openMessage, typeOf, VERSION } from '../../../protocol/wire/message.ts'
import { MAX_MESSAGE_BYTES } from '../limits.ts'
import type { Finding, Side } from '../packet.ts'
import {
  dissectAlert,
  dissectHpr,
  dissectHpw,
  dissectHsf,
  dissectHsk,
  dissectHsr,
  dissectVerdict,
} from './handshake.ts'
import { annotate, MESSAGES, UNKNOWN_MESSAGE } from './layouts.ts'
import { dissectExchange, dissectRecord, dissectReply } from './records.ts'
import type { Conversation } from './state.ts'

type Name = keyof typeof MessageType
type Dissect = (message: Uint8Array, row: Finding, conversation: Conversation) => void

const NAMES = new Map(
  Object.entries(MessageType).map(([name, type]): [number | undefined, Name] => [type, name as Name]),
)

const DISSECTORS: Record<Exclude<Name, 'RECORD'>, readonly [sender: Side, dissect: Dissect]> = {
  HPW: ['client', dissectHpw],
  HPR: ['server', dissectHpr],
  HSK: ['client', dissectHsk],
  HSR: ['server', dissectHsr],
  HSF: ['client', dissectHsf],
  VERDICT: ['server', dissectVerdict],
  ALERT: ['server', dissectAlert],
  EXCHANGE: ['client', dissectExchange],
  REPLY: ['server', dissectReply],
}

/** The length that an envelope states for its whole message. */
export function measureMessage(bytes: Uint8Array): number {
  return ENVELOPE + (bytes.length < ENVELOPE ? 0 : viewOf(bytes).getUint32(2))
}

export function hasKnownType(bytes: Uint8Array): boolean {
  return bytes[0] === VERSION && NAMES.has(typeOf(bytes))
}

/** Whether the bytes open with a believable envelope. Random bytes do so less than once in ten million. */
export function startsXttps(bytes: Uint8Array): boolean {
  const length = measureMessage(bytes)
  return hasKnownType(bytes) && length > ENVELOPE && length <= MAX_MESSAGE_BYTES
}

/** The rows of one XTTPS message. Whatever is wrong with it becomes a warning. */
export function* dissectXttps(
  message: Uint8Array,
  conversation: Conversation,
  from: Side | undefined,
): Generator<Finding> {
  const type = typeOf(message)
  const name = NAMES.get(type)
  const row: Finding = {
    protocol: 'xttps',
    type: name ?? `type ${type ?? '?'}`,
    length: message.length,
    info: '',
    warnings: [],
    sections: [annotate('wire', message, name ? MESSAGES[name] : UNKNOWN_MESSAGE)],
  }
  try {
    const length = measureMessage(message)
    if (message.length < length) {
      throw new XttpsError('TRUNCATED', `The message is short: it needs ${length} bytes and has ${message.length}.`)
    }
    openMessage(message, type as number)
    if (name === undefined) throw new XttpsError('UNSUPPORTED', `Unknown XTTPS message type ${type}.`)
    if (name === 'RECORD') {
      yield* dissectRecord(message, row, conversation, from)
      return
    }
    const [sender, dissect] = DISSECTORS[name]
    row.sender = sender
    dissect(message, row, conversation)
  } catch (error) {
    if (!(error instanceof XttpsError)) throw error
    row.warnings.push(error.message)
  }
  yield row
}
