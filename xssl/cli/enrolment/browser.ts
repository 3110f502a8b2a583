// A person's browser, as a native application uses it (RFC 8252).
import { spawn } from 'node:child_process'
import { createServer } from 'node:http'
import { equalBytes, utf8 } from '../../../crypto-core/bytes.ts'
import { onAbort } from '../../runtime/abort.ts'
import { listenOn } from '../../terminal/listen.ts'

const PATH = '/callback'
const HEADERS = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store', connection: 'close' }
const OPENERS: Partial<Record<NodeJS.Platform, string[]>> = {
  darwin: ['open'],
  win32: ['rundll32', 'url.dll,FileProtocolHandler'],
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
  { port, state, signal }: { port: number; state: string; signal: AbortSignal },
  begin: (redirectUri: string) => void,
): Promise<URL> {
  const server = createServer()
  const redirectUri = `http://${await listenOn(server, { host: '127.0.0.1', port })}${PATH}`
  try {
    return await new Promise<URL>((resolve, reject) => {
      onAbort(signal, () => reject(signal.reason))
      server.on('request', ({ url: target = '' }, response) => {
        const url = new URL(redirectUri + (target.startsWith(`${PATH}?`) ? target.slice(PATH.length) : ''))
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
