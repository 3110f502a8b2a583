import type { Bytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { printable } from '../json/text.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { awaited } from '../runtime/timers.ts'
import { tlsFailure } from './tls-failure.ts'
import { readAtMost, transfer } from './transfer.ts'

export interface Call {
  readonly url: string
  /** Makes it a POST. */
  readonly json?: string | undefined
  /** By default `application/json`. */
  readonly accept?: string | undefined
  /** On Node, goes past any proxy. */
  readonly direct?: boolean | undefined
  readonly maxBytes: number
  /** For the whole exchange. */
  readonly timeout: number
  readonly fetch?: typeof fetch | undefined
  readonly signal?: AbortSignal | undefined
}

/** One request that a caller awaits, bounded in size and time. It follows no redirect, and verifies nothing. */
export function callService(call: Call): Promise<{ status: number; body: Bytes }> {
  const { url, json, direct, maxBytes, timeout, fetch, signal } = call
  const deadline = monotonicClock() + timeout
  const timeLeft = (): number => deadline - monotonicClock()
  const failure = (_what: string, cause?: unknown): XttpsError => {
    const why = tlsFailure(cause) ?? 'Is the service running?'
    return new XttpsError('SERVICE_UNAVAILABLE', `No answer from ${printable(url)}. ${why}`, { cause })
  }
  const type = 'application/json'
  const request = { url, accept: call.accept ?? type, type, body: json, direct, fetch, signal, timeLeft, failure }
  const answering = transfer(request, async (answer) => {
    const body = await readAtMost(answer.body, maxBytes)
    if (body) return { status: answer.status, body }
    throw new XttpsError('LIMIT_EXCEEDED', `The answer from ${printable(url)} is longer than ${maxBytes} bytes.`)
  })
  return awaited(answering)
}
