// The service of the smoke suite, the same on every runtime.
import { streamSSE } from 'hono/streaming'
import { getPeer, getSession } from 'xttps/hono'

export function addRoutes(app) {
  app.get('/hello', (c) => c.text(`hello ${getPeer(c).subject}`))
  app.post('/carrier', (c) => c.text(getSession(c).carrier))
  app.post('/echo', async (c) => c.body(await c.req.arrayBuffer()))
  app.post('/visit', async (c) => {
    const session = getSession(c)
    await session.set('visits', (session.get('visits') ?? 0) + 1)
    return c.json(session.get('visits'))
  })
  app.get('/ticks/:count', (c) => {
    const [count, gap] = [c.req.param('count'), c.req.query('gap') ?? 20].map(Number)
    const { signal } = c.req.raw
    return streamSSE(c, async (stream) => {
      for (let tick = 0; tick < count && !signal.aborted; tick++) {
        await stream.writeSSE({ data: `${tick}` })
        await stream.sleep(gap)
      }
    })
  })
}
