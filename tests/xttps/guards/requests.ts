// Requests in odd spellings, as data, and written to a loopback socket byte for byte.
import { once } from 'node:events'
import type { Server } from 'node:http'
import { type AddressInfo, connect } from 'node:net'
import { onTestFinished } from 'vitest'
import type { Chooser } from '../../support/seeds.ts'

/** The value of each header that poses as an identity. */
export const FORGED = 'forged'
export const TUNNEL = '/.well-known/xttps'

/** SELF stands for the address of the server under test. */
const STARTS = ['/', '//SELF', '/\\SELF', 'http://SELF', 'HTTP://a@SELF', '/.', '/%2e', '/x/..']
const STEPS = ['/../', '/%2e%2e/', '/.%2E/', '/..%2f', '%2f..%2f', '\\..\\', '/..%5c', '/..;/', '/%252e%252e/', '//']
const ENDS = ['?', '#', ';', '/', '%00', '?a=/../', '#/../', '?#']
const HOSTS = [
  ...['api.test/secret?', 'api.test/secret#', 'localhost\\secret?', 'localhost:80/secret?', 'api.test/secret/'],
  ...['', '/', 'api.test?', 'api.test#', 'api.test', 'a@localhost', 'localhost@api.test', 'localhost.api.test'],
  ...['LOCALHOST', '[::1]', '[', 'localhost:99999', 'localhost, api.test', 'localhost\t/secret?', 'é', '%'],
]
const IDENTITIES = ['X-Peer-Subject', 'x-peer-roles', 'X-Cert-Hash', 'X-Session-ID', 'X-Session-Token']
const WEBSOCKET = ['Upgrade: websocket', 'Sec-WebSocket-Version: 13', 'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==']
const EXTRAS = [
  ['Connection: Upgrade', ...WEBSOCKET],
  ['Connection: Upgrade', 'Upgrade: WebSocket'],
  ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AAMAAABk'],
  ['Connection: x-peer-subject, x-peer-roles'],
  ['Expect: 100-continue'],
  ['X-Forwarded-Host: api.test/secret?'],
  ['X-Forwarded-For: 127.0.0.2'],
  ['Origin: http://page.test'],
]

export function oddTarget({ pick }: Chooser, paths: string[]) {
  const [path, other] = [pick(...paths), pick(...paths)]
  return pick(
    path,
    pick(...STARTS) + path,
    path + pick(...STEPS) + other.slice(1),
    path + pick(...STEPS) + pick(...STEPS).slice(1) + other.slice(1),
    path + pick(...ENDS) + pick('', other.slice(1), TUNNEL),
    path.replace(/[a-z]/, (letter) => pick(letter.toUpperCase(), `%${letter.charCodeAt(0).toString(16)}`)),
    pick('//', '*', '/%', '///', 'http://', 'SELF'),
  )
}

export function forgedHeader({ pick }: Chooser) {
  const name = pick(...IDENTITIES).replaceAll('-', () => pick('-', '-', '_', '.'))
  return `${pick(name, name.toUpperCase())}: ${FORGED}`
}

/** Most of a request is ordinary, so that one oddity is not hidden by the refusal of another. */
export function generate(choose: Chooser, paths: string[], usual: string[] = []) {
  const { pick, chance } = choose
  const odd = () => `Host: ${pick(...HOSTS)}`
  const hosts = chance(0.6)
    ? ['Host: SELF']
    : pick([odd()], [odd()], [odd()], [], ['Host: SELF', odd()], [odd(), odd()])
  const extras = [...(chance(0.4) ? pick(...EXTRAS) : []), ...(chance(0.3) ? [forgedHeader(choose)] : [])]
  return {
    method: chance(0.8) ? 'GET' : pick('POST', 'HEAD', 'OPTIONS', 'TRACE'),
    target: chance(0.5) ? pick(...paths) : oddTarget(choose, paths),
    version: hosts.length === 0 || chance(0.05) ? '1.0' : '1.1',
    first: [...hosts, ...usual],
    /** How many short headers come between the first and the last. */
    filler: chance(0.8) ? 0 : pick(990, 1100, 2100),
    last: extras,
  }
}

export type RawRequest = ReturnType<typeof generate>

export const ordinary = (target: string, ...usual: string[]): RawRequest => ({
  method: 'GET',
  target,
  version: '1.1',
  first: ['Host: SELF', ...usual],
  filler: 0,
  last: [],
})

export const fillerNames = (count: number) => Array.from({ length: count }, (_, index) => `h${index.toString(36)}`)

/** Gives the final status, or 'closed' or 'silent' where there is none. */
export function send(port: number, { method, target, version, first, filler, last }: RawRequest) {
  const lines = [`${method} ${target} HTTP/${version}`, ...first, ...fillerNames(filler).map((name) => `${name}:1`)]
  const socket = connect(port, '127.0.0.1').setEncoding('latin1')
  socket.write([...lines, ...last, '', ''].join('\r\n').replaceAll('SELF', `127.0.0.1:${port}`), 'latin1')
  return new Promise<number | 'closed' | 'silent'>((resolve) => {
    let received = ''
    socket.on('data', (text) => {
      received += text
      const status = /^HTTP\/1\.[01] (?!100)(\d{3})/m.exec(received)?.[1]
      if (status) resolve(Number(status))
    })
    socket.on('error', () => {}).on('close', () => resolve('closed'))
    socket.setTimeout(15_000, () => resolve('silent'))
  }).finally(() => socket.destroy())
}

export async function listening(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return (server.address() as AddressInfo).port
}
