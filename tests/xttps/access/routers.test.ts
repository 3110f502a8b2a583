// The matcher against real routers: no request that it allows under a prefix reaches a handler outside that prefix.
import { once } from 'node:events'
import { Agent, createServer, request } from 'node:http'
import { text } from 'node:stream/consumers'
import { getRequestListener } from '@hono/node-server'
import Router from '@koa/router'
import express from 'express'
import Fastify from 'fastify'
import { Hono } from 'hono'
import Koa from 'koa'
import { expect, onTestFinished, test } from 'vitest'
import { chooser, PATIENT, seeds } from '../../support/seeds.ts'
import { fileFor, judgeBy } from './support.ts'

const judge = judgeBy(fileFor(['GET /open/*', 'GET /orders/:id/items']))
const REQUESTS = 250

/** Every router gets these, and answers `inside` below `/open`. Whatever else it routes is outside. */
const ROUTES = { '/orders/:id/items': 'inside', '/orders/:id': 'outside', '/admin': 'outside', '/': 'outside' }
const routesFor = (get, rest: string) => {
  for (const [path, answer] of Object.entries({ '/open': 'inside', [`/open/${rest}`]: 'inside', ...ROUTES }))
    get(path, answer)
  get(`/${rest}`, 'outside')
}

const APPS = {
  Hono() {
    const app = new Hono()
    routesFor((path, answer) => app.get(path, (c) => c.text(answer)), '*')
    return getRequestListener(app.fetch, { overrideGlobalObjects: false })
  },
  'Hono that forwards its decoded path'() {
    const backend = new Hono()
    routesFor((path, answer) => backend.get(path, (c) => c.text(answer)), '*')
    const app = new Hono().get('/open/*', (c) => backend.request(`http://backend${c.req.path}`))
    return getRequestListener(app.fetch, { overrideGlobalObjects: false })
  },
  Express() {
    const app = express()
    routesFor((path, answer) => app.get(path, (_, response) => response.send(answer)), '*rest')
    return app.use((_error, _request, response, _next) => response.sendStatus(400))
  },
  async Fastify() {
    const app = Fastify({
      routerOptions: { useSemicolonDelimiter: true, ignoreDuplicateSlashes: true, caseSensitive: false },
    })
    routesFor((path, answer) => app.get(path, async () => answer), '*')
    await app.ready()
    return app.routing
  },
  Koa() {
    const router = new Router()
    routesFor((path, body) => router.get(path, (context) => Object.assign(context, { body })), '*rest')
    return new Koa().use(router.routes()).callback()
  },
}

const WORDS = ['open', 'OPEN', '%6Fpen', 'admin', 'orders', 'items', '7', 'a.b', 'a..b', '100%25', '']
const TRICKS = [
  '..',
  '.',
  '%2e%2e',
  '.%2E',
  '%252e%252e',
  ';',
  '..;',
  ';x=1',
  '%2f',
  '%252F',
  '\\',
  '%5c',
  '?',
  '%3f',
  '%23',
  '%00',
  '%',
  '%09',
  '.%09.',
  '..%0a',
  '..%20',
]
const EACH_TRICK = TRICKS.flatMap((trick) => [`/open/${trick}`, `/open/${trick}/admin`])

function pathFrom({ pick, chance }) {
  const part = () => (chance(0.3) ? pick(...TRICKS) : pick(...WORDS))
  const segment = () => (chance(0.3) ? part() + part() : part())
  const some = () => Array.from({ length: pick(1, 1, 2, 3) }, segment).join('/')
  return pick(`/open/${some()}`, `/open/${some()}/admin`, `/orders/${some()}/items`, `/${some()}`)
}

test.each(Object.keys(APPS))(
  '%s routes what is allowed to the handlers that it was allowed for',
  PATIENT,
  async (name) => {
    const server = createServer(await APPS[name]()).listen(0, '127.0.0.1')
    await once(server, 'listening')
    const agent = new Agent({ keepAlive: true })
    onTestFinished(() => void server.close().closeAllConnections())
    const answers = new Map<string, string>()
    for (const seed of seeds(1)) {
      const choose = chooser(seed)
      for (const path of [...EACH_TRICK, ...Array.from({ length: REQUESTS }, () => pathFrom(choose))]) {
        if (answers.has(path) || !judge(`GET ${path}`)) continue
        const [response] = await once(
          request({ host: '127.0.0.1', port: server.address().port, path, agent }).end(),
          'response',
        )
        answers.set(path, await text(response))
      }
    }
    const reaching = (handler) => [...answers].filter(([, answer]) => answer === handler).map(([path]) => path)
    expect(reaching('outside')).toEqual([])
    expect(reaching('inside').length).toBeGreaterThan(REQUESTS / 10)
  },
)
