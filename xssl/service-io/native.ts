import type { ServiceAnswer, ServiceIo, ServiceRequest } from './types.ts'

const LONGEST_DELAY = 2 ** 31 - 1

// Node's `fetch` gives no way to unreference its sockets, and an event stream never ends.
async function send({ url, accept, body, signal }: ServiceRequest): Promise<ServiceAnswer> {
  const { request } = new URL(url).protocol === 'https:' ? await import('node:https') : await import('node:http')
  signal.throwIfAborted()
  return new Promise((resolve, reject) => {
    const headers = body ? { accept, 'content-type': 'text/plain', 'content-length': body.length } : { accept }
    const outgoing = request(url, { method: body ? 'POST' : 'GET', headers, agent: false }, (incoming) => {
      // Reading the body reports its errors. This only keeps one that comes earlier from being thrown.
      incoming.on('error', reject)
      resolve({ status: incoming.statusCode ?? 0, body: incoming })
    })
    signal.addEventListener('abort', () => outgoing.destroy(), { once: true })
    outgoing.on('socket', (socket) => socket.unref())
    outgoing.on('error', reject)
    outgoing.end(body)
  })
}

export const io: ServiceIo = {
  send,
  later(delay, run) {
    const timer = setTimeout(run, Math.min(delay, LONGEST_DELAY)).unref()
    return () => clearTimeout(timer)
  },
  hold() {
    const timer = setInterval(() => undefined, LONGEST_DELAY)
    return () => clearInterval(timer)
  },
  hasBackground: () => true,
  mayListen: () => true,
}
