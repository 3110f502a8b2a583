// The one Hono app that every contender serves.
import { Hono } from 'hono'

const CHUNK = new Uint8Array(256 * 1024).fill(120)

export function createApp(protect) {
  const app = new Hono()
  if (protect) app.use(protect(app))
  app.get('/json', (c) => c.json({ id: 7, name: 'widget', tags: ['a', 'b'], price: 12.5 }))
  app.post('/json', async (c) => c.json({ echoed: await c.req.json() }))
  app.get('/bulk/:chunks', (c) => {
    let left = Number(c.req.param('chunks'))
    return c.body(new ReadableStream({ pull: (stream) => (left-- > 0 ? stream.enqueue(CHUNK) : stream.close()) }))
  })
  return app
}
