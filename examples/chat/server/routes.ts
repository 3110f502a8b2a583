import { type Context, Hono, type MiddlewareHandler } from 'hono'
import { bodyLimit } from 'hono/body-limit'
import { XttpsError } from 'xttps'
import { acceptChannel, getPeer, requirePeer } from 'xttps/hono'
import { parseJson } from 'xttps/xssl'
import { log } from '../../kit/cli.ts'
import { object, type Shape, text } from '../../kit/shape.ts'
import { answerError } from '../../kit/wire.ts'
import { MAX_BODY, MAX_TEXT, name, postShape } from '../protocol.ts'
import type { Room } from './room.ts'
import type { Store } from './store.ts'

export const REQUESTS_PER_SECOND = 200

async function bodyOf<T>(c: Context, shape: Shape<T>): Promise<T> {
  return shape(parseJson(await c.req.text()), 'body')
}

function rateLimit(): MiddlewareHandler {
  const counts = new Map<string, number>()
  setInterval(() => counts.clear(), 1000).unref()
  return async (c, next) => {
    const { subject } = getPeer(c)
    const count = (counts.get(subject) ?? 0) + 1
    if (count > REQUESTS_PER_SECOND) throw new XttpsError('OVERLOADED', 'Too many requests. Slow down.')
    counts.set(subject, count)
    await next()
  }
}

function tooLarge(): never {
  throw new XttpsError('LIMIT_EXCEEDED', `A request may have ${MAX_BODY} bytes.`)
}

/** There is no login route and no password: the certificate's subject is the user. */
export function userRoutes(store: Store, room: Room): Hono {
  return new Hono()
    .onError(answerError)
    .use(rateLimit(), bodyLimit({ maxSize: MAX_BODY, onError: tooLarge }))
    .use(requirePeer(({ subject }) => !store.isDeregistered(subject)))
    .get('/events', (c) => acceptChannel(c, (channel) => room.attend(getPeer(c), channel)))
    .get('/online', (c) => c.json(room.members()))
    .get('/card', (c) => c.json(store.card(name(c.req.query('name'), 'name'))))
    .post('/mail', async (c) => {
      room.post(getPeer(c).subject, await bodyOf(c, postShape))
      return c.json({})
    })
}

export function adminRoutes(store: Store, room: Room, shutDown: () => void): Hono {
  const app = new Hono().use(requirePeer({ role: 'admin' }))
  const argument = object({ argument: text(MAX_TEXT) })

  function action(verb: string, act: (argument: string) => void): void {
    app.post(`/${verb}`, async (c) => {
      const body = await bodyOf(c, argument)
      act(body.argument)
      log(`${getPeer(c).subject} ran ${verb} ${body.argument}`)
      return c.json({})
    })
  }

  action('motd', (motd) => {
    store.motd = motd
    room.announce({ type: 'motd', text: motd })
  })
  action('disconnect', (user) => {
    if (!room.dismiss(user, 'disconnected by an admin')) throw new XttpsError('NOT_FOUND', `"${user}" is not online.`)
  })
  action('deregister', (user) => {
    store.deregister(user)
    room.dismiss(user, 'deregistered by an admin')
  })
  action('readmit', (user) => store.readmit(user))
  action('shutdown', shutDown)
  return app.get('/users', (c) => c.json(store.users()))
}
