import { platform } from '#platform'
import type { IncomingResponse, OutgoingRequest } from '../call.ts'
import { traceResponse } from '../client-session.ts'
import { readRequest } from './request.ts'

export type Send = (request: OutgoingRequest) => Promise<IncomingResponse>

/** Gives `send` the signature and the habits of `fetch`. */
export function createFetch(send: Send): (input: RequestInfo | URL, init?: RequestInit) => Promise<Response> {
  return async (input, init) => {
    const request = readRequest(input, init)
    const incoming = await send(request)
    const { head, inbox } = incoming
    const response = platform.createResponse({ head, body: inbox, url: request.target.href, redirected: false })
    return traceResponse(response, incoming)
  }
}
