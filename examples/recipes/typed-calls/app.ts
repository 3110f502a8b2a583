import { Hono } from 'hono'
import { validator } from 'hono/validator'
import { getPeer, requirePeer } from 'xttps/hono'

interface Note {
  author: string
  text: string
}

const notes: Note[] = []

const noteBody = validator('json', (body: { text?: unknown } | null, c) => {
  const text = body?.text
  return typeof text === 'string' && text.length <= 280 ? { text } : c.json({ error: 'Give a short text.' }, 400)
})

export const api = new Hono()
  .get('/me', (c) => c.json({ subject: getPeer(c).subject, roles: getPeer(c).roles }))
  .get('/notes', (c) => c.json(notes))
  .post('/notes', requirePeer({ role: 'admin' }), noteBody, (c) => {
    const note = { author: getPeer(c).subject, text: c.req.valid('json').text }
    notes.push(note)
    return c.json(note, 201)
  })

/** All that a client needs from this file. */
export type Api = typeof api
