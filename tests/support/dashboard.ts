// Reads what the console and an endpoint's page would show, without a browser.
import type { Hono } from 'hono'

export const TOKEN = 'a-token-for-tests-0123456789'
export const BEARER = { authorization: `Bearer ${TOKEN}` }
export const from = (remoteAddress: string | undefined) => ({ incoming: { socket: { remoteAddress } } })
export const ask = (app: Hono, path: string) => app.request(path, { headers: BEARER }, from('127.0.0.1'))

export const textOf = (part): string => (typeof part === 'string' ? part : part.slice(2).map(textOf).join(''))

export function elements(part, tag: string) {
  if (typeof part === 'string') return []
  return [...(part[0] === tag ? [part] : []), ...part.slice(2).flatMap((child) => elements(child, tag))]
}

export async function look(app: Hono, query: Record<string, string> = {}) {
  const response = await ask(app, `/view?${new URLSearchParams(query)}`)
  if (!response.ok) throw new Error(await response.text())
  const { body } = await response.json()
  const card = (title: string) => elements(body, 'section').find((each) => textOf(elements(each, 'h2')[0]) === title)
  const cell = (td) => textOf(elements(td, 'summary')[0] ?? td)
  return {
    body,
    card,
    /** The texts of a card's table, without what its names open to. */
    rows: (title: string) =>
      elements(card(title), 'tr')
        .slice(1)
        .map((row) => elements(row, 'td').map(cell)),
  }
}
