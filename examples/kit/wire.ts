// JSON over channels and routes, and failures that keep their code on the way to the other side.
import type { Context } from 'hono'
import { HTTPException } from 'hono/http-exception'
import { type Channel, ERROR_CODES, type ErrorCode, XttpsError } from 'xttps'
import { parseJson } from 'xttps/xssl'
import { codeOf, describe, log } from './cli.ts'
import { object, type Shape, text } from './shape.ts'

export const FAILURE = { code: text(64), detail: text(8192) }

export interface Failure {
  code: string
  detail: string
}

/** Only our own errors are told in full: the system's name paths on this machine. */
export function toFailure(error: unknown): Failure {
  if (error instanceof XttpsError) return { code: error.code, detail: error.message }
  return { code: 'INTERNAL', detail: `It failed with ${codeOf(error) ?? 'an error'}. Its own output says more.` }
}

export function fromFailure(who: string, { code, detail }: Failure): XttpsError {
  return new XttpsError(Object.hasOwn(ERROR_CODES, code) ? (code as ErrorCode) : 'REFUSED', `${who}: ${detail}`)
}

const STATUSES = { NOT_FOUND: 404, PEER_FORBIDDEN: 403, OVERLOADED: 429, INTERNAL: 500 } as const

/** For `app.onError`. */
export function answerError(error: Error, c: Context): Response {
  if (error instanceof HTTPException) return error.getResponse()
  const failure = toFailure(error)
  if (failure.code === 'INTERNAL') log(describe(error))
  return c.json(failure, STATUSES[failure.code as keyof typeof STATUSES] ?? 400)
}

/** The checked body of a response, or the failure that it reports. */
export async function readJson<T>(response: Response, shape: Shape<T>, maxBytes: number): Promise<T> {
  const chunks: Uint8Array[] = []
  let size = 0
  for await (const chunk of response.body ?? []) {
    size += chunk.length
    if (size > maxBytes) throw new XttpsError('LIMIT_EXCEEDED', `The server's answer is over ${maxBytes} bytes.`)
    chunks.push(chunk)
  }
  if (!response.headers.get('content-type')?.includes('json')) {
    throw new XttpsError('REFUSED', `The server answered with status ${response.status}. Check its address.`)
  }
  const value = parseJson(Buffer.concat(chunks), { maxBytes })
  if (!response.ok) throw fromFailure('The server', object(FAILURE)(value, 'failure'))
  return shape(value, 'answer')
}

export async function receive(channel: Channel): Promise<string | Uint8Array> {
  const message = await channel.receive()
  if (message === undefined) throw new XttpsError('CONNECTION_FAILED', 'The other side closed the connection.')
  return message
}
