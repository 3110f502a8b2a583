// The relay joins two channels that name the same slot. What it then copies is another session's ciphertext.
import { Hono } from 'hono'
import { XttpsError } from 'xttps'
import { acceptChannel, type Channel, getPeer } from 'xttps/hono'
import { log } from '../../kit/cli.ts'

const MAX_WAITING = 4096

/** `lifetime` is how many milliseconds a code waits for its receiver. */
export function relayRoutes(lifetime: number): Hono {
  const waiting = new Map<string, Channel>()
  const app = new Hono()

  app.get('/relay/:slot{[0-9a-f]{32}}/send', (c) => {
    const slot = c.req.param('slot')
    if (waiting.has(slot)) throw new XttpsError('ALREADY_EXISTS', 'The code is in use.')
    if (waiting.size >= MAX_WAITING) throw new XttpsError('OVERLOADED', 'Too many senders are waiting.')
    return acceptChannel(c, async (sender) => {
      waiting.set(slot, sender)
      const withdraw = (): boolean => waiting.get(slot) === sender && waiting.delete(slot)
      const expiry = setTimeout(() => withdraw() && sender.close(), lifetime)
      await sender.closed
      clearTimeout(expiry)
      withdraw()
    })
  })

  app.get('/relay/:slot{[0-9a-f]{32}}/receive', (c) => {
    const slot = c.req.param('slot')
    const sender = waiting.get(slot)
    if (!sender) throw new XttpsError('NOT_FOUND', 'Nobody waits with that code.')
    return acceptChannel(c, async (receiver) => {
      waiting.delete(slot)
      log(`Relaying from ${sender.peer?.subject} to ${getPeer(c).subject}`)
      await sender.send('joined')
      await Promise.allSettled([copy(sender, receiver), copy(receiver, sender)])
    })
  })
  return app
}

async function copy(from: Channel, to: Channel): Promise<void> {
  try {
    for await (const message of from) if (!(await to.send(message))) break
  } finally {
    await to.close()
  }
}
