import { viewOf } from '../../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { pairsOf } from '../../../node/headers.ts'
import { decodeRenewal } from '../../../protocol/handshake/renewal.ts'
import { MAX_RENEWAL_BYTES } from '../../../protocol/limits.ts'
import { decodeFrames, FRAME_HEADER, type Frame, FrameType } from '../../../protocol/wire/frames.ts'
import { Writer } from '../../../protocol/wire/writer.ts'
import { clip } from '../bounded.ts'
import { type Finding, preview } from '../packet.ts'
import { subjectsOf } from './handshake.ts'
import { annotate, FRAMES, PLAINTEXTS } from './layouts.ts'
import { describeProblem } from './problem.ts'
import type { Knowledge } from './state.ts'

const ORDINARY_ENDS = ['SESSION_CLOSED', 'SESSION_EXPIRED', 'STREAM_RESET']

function describe(frame: Frame): Partial<Finding> {
  switch (frame.kind) {
    case 'request': {
      const { method, path, headers, channel } = frame.head
      return {
        states: 'method',
        method,
        path,
        headers: pairsOf(headers),
        info: `${method} ${path}${channel ? ' (channel)' : ''}`,
      }
    }
    case 'response': {
      const { status, statusText, headers } = frame.head
      return { states: 'status', status, headers: pairsOf(headers), info: `${status} ${statusText}`.trim() }
    }
    case 'body':
      return {
        body: frame.bytes,
        info: `${describeProblem(frame.bytes) ?? preview(frame.bytes)}${frame.end ? ' (end)' : ''}`,
      }
    case 'ping':
    case 'pong':
      return { info: `number ${frame.id}` }
    case 'window':
      return { info: `grants ${frame.credit} bytes` }
    case 'reset':
    case 'close':
      return {
        refused: !ORDINARY_ENDS.includes(frame.refusal.code),
        info: `${frame.refusal.code}: ${frame.refusal.message}`,
      }
    case 'keyUpdate':
      return { info: frame.reciprocate ? 'asks for one in return' : '' }
    case 'staples':
      return { info: 'renewed revocation evidence' }
    case 'renewal':
      return { info: `a part of ${frame.bytes.length} bytes` }
    case 'renewalAck':
      return frame.refusal
        ? { refused: true, info: `${frame.refusal.code}: ${frame.refusal.message}` }
        : { info: 'accepted' }
    case 'drain':
      return { info: 'takes no new requests' }
  }
}

/** Gives a row the method, path and status that earlier frames of its stream stated. */
function joinRequest(row: Finding, frame: Frame, { requests }: Knowledge): Finding {
  const id = `${row.session} ${row.stream}`
  if (frame.kind === 'request') {
    requests.set(id, { method: clip(frame.head.method), path: clip(frame.head.path) })
    return row
  }
  const request = requests.get(id) ?? {}
  if (frame.kind === 'response') {
    requests.set(id, { ...request, status: row.status })
    if (request.method) row.info += ` to ${request.method} ${request.path}`
  }
  const ends = frame.kind === 'response' ? frame.head.end : frame.kind === 'body' && frame.end
  if (frame.kind === 'reset' || (ends && row.sender === 'server')) requests.delete(id)
  return { ...request, ...row }
}

/** Shows a whole renewal in the row of its last frame. */
function joinRenewal(row: Finding, { bytes, end }: Extract<Frame, { kind: 'renewal' }>, { renewals }: Knowledge): void {
  const id = `${row.session} ${row.sender}`
  const parts = (renewals.get(id) ?? new Writer()).bytes(bytes)
  renewals.delete(id)
  if (parts.length > MAX_RENEWAL_BYTES.server)
    throw new XttpsError('LIMIT_EXCEEDED', 'The renewal is longer than any endpoint takes.')
  if (end) {
    row.sections.push(annotate('renewal', parts.view(), PLAINTEXTS.renewal))
    row.info = subjectsOf(decodeRenewal(parts.view()).chain)
  } else renewals.set(id, parts)
}

function dissectFrame(bytes: Uint8Array, record: Finding, knowledge: Knowledge): Finding {
  const kind = (Object.keys(FrameType) as (keyof typeof FrameType)[]).find((name) => FrameType[name] === bytes[0])
  const sections = [...record.sections, annotate('decrypted', bytes, FRAMES[kind ?? 'unknown'])]
  const row: Finding = { ...record, type: kind ?? `frame ${bytes[0]}`, length: bytes.length, sections }
  try {
    const [frame] = decodeFrames(bytes)
    if (!frame) return row
    Object.assign(row, describe(frame))
    if (frame.kind === 'renewal') joinRenewal(row, frame, knowledge)
    if (frame.stream === 0) return row
    row.stream ??= frame.stream
    return joinRequest(row, frame, knowledge)
  } catch (error) {
    if (!(error instanceof XttpsError)) throw error
    return { ...row, warnings: [...row.warnings, error.message] }
  }
}

/** Frames are decoded one by one, so that a bad one spoils only its own row. The first carries the record's bytes. */
export function* dissectFrames(plaintext: Uint8Array, record: Finding, knowledge: Knowledge): Generator<Finding> {
  if (plaintext.length === 0) yield { ...record, info: 'no frames' }
  for (let start = 0; start < plaintext.length; ) {
    const rest = plaintext.subarray(start)
    const sized = rest[0] !== FrameType.padding && rest.length >= FRAME_HEADER
    const bytes = sized ? rest.subarray(0, FRAME_HEADER + viewOf(rest).getUint32(FRAME_HEADER - 4)) : rest
    yield dissectFrame(bytes, start === 0 ? record : { ...record, warnings: [], sections: [] }, knowledge)
    start += bytes.length
  }
}
