import { route } from './route.ts'
import type { ServiceAnswer, ServiceIo, ServiceRequest } from './types.ts'

async function send({
  url,
  accept,
  body,
  type = 'text/plain',
  direct,
  signal,
}: ServiceRequest): Promise<ServiceAnswer> {
  // Firewalls refuse a request that names no agent.
  const named = { accept, 'user-agent': 'xttps' }
  const headers = body ? { ...named, 'content-type': type, 'content-length': Buffer.byteLength(body) } : named
  const outgoing = await route(url, { method: body ? 'POST' : 'GET', headers, direct }, signal)
  return new Promise((resolve, reject) => {
    outgoing.on('error', reject).on('response', (incoming) => {
      // Reading the body reports its errors. This only keeps one that comes earlier from being thrown.
      incoming.on('error', reject)
      resolve({ status: incoming.statusCode ?? 0, body: incoming })
    })
    outgoing.end(body)
  })
}

export const io: ServiceIo = { send, mayListen: () => true }
