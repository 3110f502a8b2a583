// The heads of an HTTP exchange that runs on a channel, because it has more steps than a request and a response.
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Pairs } from '../../node/headers.ts'
import { METHOD } from '../../protocol/wire/heads.ts'

/** The first message of `proxy`. The request's headers are those with which the channel was opened. */
export interface ChannelRequest {
  wants: 'websocket' | 'continue'
  method: string
  path: string
  /** Of the body, where it is known. */
  length: number | null
}

/** From `serve`: a 100, which another follows, or a 101 or final status, which bytes follow. */
export interface ChannelResponse {
  status: number
  statusText: string
  headers: Pairs
}

const MAX_HEAD = 128 * 1024

function parse<Head>(message: unknown, fits: (head: Head) => boolean): Head {
  if (message === undefined) throw new XttpsError('TRUNCATED', 'The far side broke off.', { mayHaveExecuted: true })
  try {
    const head = typeof message === 'string' && message.length <= MAX_HEAD && JSON.parse(message)
    if (fits(head)) return head
  } catch {
    // Refused below, like any other message that does not fit.
  }
  throw new XttpsError('MALFORMED', 'A channel between `xttps proxy` and `xttps serve` holds something else.')
}

const areTexts = (...values: unknown[]): boolean => values.every((value) => typeof value === 'string')

export function parseChannelRequest(message: unknown): ChannelRequest {
  return parse<ChannelRequest>(
    message,
    ({ wants, method, path, length }) =>
      areTexts(method, path) &&
      /^\/[!-~]*$/.test(path) &&
      (wants === 'websocket' ? method === 'GET' : wants === 'continue' && mayHaveBody(method)) &&
      (length === null || (Number.isSafeInteger(length) && length >= 0)),
  )
}

export function parseChannelResponse(message: unknown): ChannelResponse {
  return parse<ChannelResponse>(
    message,
    ({ status, statusText, headers }) =>
      Number.isInteger(status) &&
      (status === 100 || status === 101 || (status >= 200 && status <= 599)) &&
      areTexts(statusText) &&
      headers.every((pair) => Array.isArray(pair) && pair.length === 2 && areTexts(...pair)),
  )
}

function mayHaveBody(method: string): boolean {
  return METHOD.test(method) && !/^(?:get|head)$/i.test(method)
}
