// What a node:http service and its caller do, as data. Each choice has one outcome over plain HTTP.
import type { Chooser } from '../../support/seeds.ts'

const QUERIES = [
  '',
  '?',
  '??',
  "?name=O'Neil&sig=1",
  '?a=%27%7e%2F',
  '?a=1&a=2&&b',
  '?a="b"<c>',
  '?a=%zz+|^`{}\\',
  '?/../x',
]

export function generate({ pick, chance }: Chooser, id: number) {
  const method = pick('GET', 'POST', 'POST', 'PUT', 'DELETE')
  const reads = pick(
    'first',
    'first',
    'first',
    'after answering',
    'after answering',
    'nothing',
    'nothing, and destroys',
  )
  const sizes = reads === 'nothing, and destroys' ? [5] : [0, 5, 70_000, reads === 'after answering' ? 4e6 : 1e6]
  const whole = ['with a length', 'in chunks']
  const broken = ['short of its length', 'in chunks, then a reset', 'until a reset', 'with a reset alone']
  return {
    id,
    method,
    query: pick(...QUERIES),
    headers: pick('few', 'few', 'repeated', 'many', 'latin1', 'an offer of h2c'),
    upload: method === 'GET' ? 0 : pick(...sizes),
    chunked: chance(0.4),
    reads,
    answers: reads === 'first' ? pick(...whole, 'until it closes', ...broken) : pick(...whole),
    download: reads === 'first' ? pick(5, 70_000, 300_000) : 5,
  }
}

export type Program = ReturnType<typeof generate>

/** The same kinds go in both directions. Only names that begin with `x-own`, and cookies, are compared. */
export function headersOf({ headers }: Program, cookie: 'cookie' | 'set-cookie'): Record<string, string | string[]> {
  const offer = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' }
  return {
    few: { 'X-Own': '1', 'x-own-empty': '' },
    repeated: { 'x-own': ['1', '2', '1'], [cookie]: ['a=1', 'b=2'] },
    many: Object.fromEntries(Array.from({ length: 150 }, (_, index) => [`x-own-${index}`, `${index}`])),
    latin1: { 'x-own': 'Zoë\t"a", b' },
    'an offer of h2c': cookie === 'cookie' ? offer : {},
  }[headers]
}
