// The ways in which real apps come to a request's path and identity.
import type { IncomingMessage } from 'node:http'
import { posix } from 'node:path'
import { parse } from 'node:url'

const READINGS = {
  'url.parse': ({ url }) => parse(url).pathname,
  'a URL with a base': ({ url }) => new URL(url, 'http://localhost').pathname,
  'Host joined to the target': ({ url, headers }) => new URL(`http://${headers.host}${url}`).pathname,
  'a file server': ({ url }) => posix.normalize(decodeURIComponent(url.split(/[?#]/)[0]).replaceAll('\\', '/')),
}

/** Pairs of a reading's name and its path. One that throws routes nowhere. */
export function pathsOf(request: IncomingMessage) {
  return Object.entries(READINGS).flatMap(([name, read]) => {
    try {
      return [[name, read(request)]]
    } catch {
      return []
    }
  })
}

/** As CGI has it, where `X_Peer.Subject` and `X-Peer-Subject` are one variable. */
export function valuesOf(headers: Iterable<[string, unknown]>, wanted: RegExp) {
  return [...headers].filter(([name]) => wanted.test(name.replace(/[^a-z]/gi, '-'))).map(([, value]) => `${value}`)
}

/** Whether a request names hosts, and none of them is this machine. */
export function hasForeignHost(lines: string[]) {
  const hosts = lines.filter((line) => /^Host: ./.test(line))
  return hosts.length > 0 && !hosts.some((line) => /^Host: (SELF|localhost|\[::1\])(:\d+)?$/i.test(line))
}
