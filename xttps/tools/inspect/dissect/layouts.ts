// Names for the bytes of XTTPS messages, for dumps alone. What a message means, and whether it is well-formed, is
// decided by the endpoints' own decoders in wire/. A test holds that these layouts cover real messages exactly.
import { XttpsError } from '../../../../crypto-core/error.ts'
import { CONNECTION_ID, HASH, KEY_ID, SALT } from '../../../protocol/wire/handshake.ts'
import type { Field } from '../field-reader.ts'
import { FieldReader, toText } from '../field-reader.ts'
import type { Section } from '../packet.ts'

type Read = (reader: FieldReader, name: string) => unknown
export type Layout = Readonly<Record<string, Read>>

const number =
  (width: number): Read =>
  (reader, name) =>
    reader.number(name, width)
const fixed =
  (length: number): Read =>
  (reader, name) =>
    reader.bytes(name, length)
const sized =
  (width: number): Read =>
  (reader, name) =>
    reader.sized(name, width)
const text =
  (width: number): Read =>
  (reader, name) =>
    reader.sized(name, width, toText)
const rest: Read = (reader, name) => reader.rest(name)
const headers: Read = (reader) => {
  for (let count = reader.number('header count', 2); count > 0; count--) {
    reader.text('header name', 2)
    reader.text('header value', 2)
  }
}

const envelope = { version: number(1), type: number(1), length: number(4) }
const extensions = sized(2)
const connection = { 'connection ID': fixed(CONNECTION_ID) }
const proofs = { signature: sized(2), 'finished MAC': fixed(HASH) }
const refusal = { code: text(1), whose: number(1), message: text(2) }
const frame = { 'frame type': number(1), stream: number(4), 'payload length': number(4) }
const head = { ...frame, flags: number(1), timestamp: number(8) }

export const UNKNOWN_MESSAGE: Layout = envelope

export const MESSAGES = {
  HPW: {
    ...envelope,
    group: number(1),
    ciphers: sized(1),
    signatures: sized(1),
    'packet limit': number(4),
    'share digest': fixed(HASH),
    extensions,
  },
  HPR: {
    ...envelope,
    algorithm: number(1),
    bits: number(1),
    nonce: fixed(SALT),
    expiry: number(8),
    'key ID': fixed(KEY_ID),
    MAC: fixed(HASH),
    extensions,
  },
  HSK: { ...envelope, HPW: sized(2), HPR: sized(2), 'key share': sized(2), proof: sized(1), extensions },
  HSR: { ...envelope, cipher: number(1), 'key share': sized(2), ciphertext: sized(4), extensions },
  HSF: { ...envelope, ...connection, ciphertext: sized(4), extensions },
  VERDICT: { ...envelope, salt: fixed(SALT), ciphertext: sized(2), extensions },
  ALERT: { ...envelope, code: text(1) },
  RECORD: { ...envelope, ...connection, sequence: number(8), ciphertext: rest },
  EXCHANGE: { ...envelope, ...connection, 'request number': number(8), salt: fixed(SALT) },
  REPLY: { ...envelope, salt: fixed(SALT) },
} satisfies Record<string, Layout>

export const EARLY_SHARE: Layout = {
  'key share': sized(2),
  'client time': number(8),
  algorithm: number(1),
  bits: number(1),
  proof: sized(1),
}

export const PLAINTEXTS = {
  server: {
    ...connection,
    'server time': number(8),
    'valid until': number(8),
    'idle timeout': number(4),
    'packet limit': number(4),
    'stream limit': number(4),
    'needs certificate': number(1),
    chain: text(4),
    staples: sized(4),
    ...proofs,
  },
  client: { host: text(1), port: number(2), path: text(2), chain: text(4), ...proofs },
  accepted: { accepted: number(1) },
  refused: { accepted: number(1), ...refusal },
  renewal: { chain: sized(4), staples: sized(4), signature: sized(2) },
} satisfies Record<string, Layout>

export const FRAMES = {
  padding: { padding: rest },
  unknown: { ...frame, payload: rest },
  staples: { ...frame, staples: rest },
  renewal: { ...frame, end: number(1), renewal: rest },
  renewalAck: { ...frame, accepted: number(1), refusal: rest },
  request: { ...head, method: text(1), path: text(2), headers },
  response: { ...head, status: number(2), 'status text': text(2), headers },
  body: { ...frame, end: number(1), data: rest },
  ping: { ...frame, id: number(4) },
  pong: { ...frame, id: number(4) },
  window: { ...frame, credit: number(4) },
  reset: { ...frame, 'may have run': number(1), ...refusal },
  keyUpdate: { ...frame, reciprocate: number(1) },
  drain: frame,
  close: { ...frame, 'last stream': number(4), ...refusal },
} satisfies Record<string, Layout>

/** The fields are found only when a view asks for them. */
export function annotate(title: string, bytes: Uint8Array, layout: Layout): Section {
  const fields = (): Field[] => {
    const reader = new FieldReader(bytes)
    try {
      for (const [name, read] of Object.entries(layout)) read(reader, name)
    } catch (error) {
      if (!(error instanceof XttpsError)) throw error
    }
    reader.rest('unparsed')
    return reader.fields
  }
  return { title, bytes, fields }
}
