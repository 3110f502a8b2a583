// A person's browser, as a native application uses it (RFC 8252).
import { spawn } from 'node:child_process'
import { createServer } from 'node:http'
import { equalBytes, utf8 } from '../../../crypto-core/bytes.ts'
import { onAbort } from '../../runtime/abort.ts'
import { listenOn } from '../../terminal/listen.ts'
import { usageError } from '../../terminal/run.ts'

const REDIRECT = /^http:\/\/(localhost|127\.0\.0\.1|\[::1\])(?::(\d{1,5}))?(\/[\w.~%/-]*)?$/i
const HEADERS = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store', connection: 'close' }
const OPENERS: Partial<Record<NodeJS.Platform, string[]>> = {
  darwin: ['open'],
  win32: ['rundll32', 'url.dll,FileProtocolHandler'],
}

/** Where the browser returns to, spelled as it was given. Port 0 is any free one. */
export interface Redirect {
  host: string
  port: number
  path: string
}

/** Only loopback, since the browser brings the code over plain HTTP. */
export function parseRedirect(text: string): Redirect {
  const [, host, port = '0', path = ''] = REDIRECT.exec(text.trim()) ?? []
  if (host && Number(port) <= 65_535) return { host, port: Number(port), path }
  const hosts = 'on localhost, 127.0.0.1 or [::1], without a query'
  throw usageError(`--redirect-uri must be an http URL ${hosts}, such as http://localhost:8000/callback.`)
}

/** Runs no shell. A failure does not matter, since the address has been printed. */
export function openBrowser(url: string): void {
  const { BROWSER } = process.env
  const [program = 'xdg-open', ...args] = BROWSER ? [BROWSER] : (OPENERS[process.platform] ?? [])
  spawn(program, [...args, url], { stdio: 'ignore', detached: true })
    .on('error', () => undefined)
    .unref()
}

/** Listens on loopback until the browser returns with `state`. No other page or program can end the wait. */
export async function receiveRedirect(
  { redirect, state, signal }: { redirect: Redirect; state: string; signal: AbortSignal },
  begin: (redirectUri: string) => void,
): Promise<URL> {
  const server = createServer()
  const { host, port, path } = redirect
  // A browser tries both addresses of localhost, and a machine without IPv6 has only this one.
  const address = await listenOn(
    server,
    { host: host === '[::1]' ? host : '127.0.0.1', port },
    '--port or --redirect-uri',
  )
  const redirectUri = `http://${host}:${address.split(':').at(-1)}${path}`
  const start = `${new URL(redirectUri).pathname}?`
  try {
    return await new Promise<URL>((resolve, reject) => {
      onAbort(signal, () => reject(signal.reason))
      server.on('request', ({ url: target = '' }, response) => {
        const url = new URL(redirectUri + (target.startsWith(start) ? target.slice(start.length - 1) : ''))
        if (equalBytes(utf8(url.searchParams.get('state') ?? ''), utf8(state))) {
          response.on('close', () => resolve(url))
          response.writeHead(200, HEADERS).end('You can close this page, and return to the terminal.\n')
        } else response.writeHead(404, HEADERS).end('This is not the sign-in that xssl is waiting for.\n')
      })
      begin(redirectUri)
    })
  } finally {
    server.close().closeAllConnections()
  }
}
