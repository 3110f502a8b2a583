// How a command offers an operator's page or metrics: on loopback, and behind a token.
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import type { Hono } from 'hono'
import { XttpsError } from '../../crypto-core/error.ts'
import { checkToken, newToken } from '../dashboard/guard.ts'
import { readFile } from '../files/read.ts'
import { decodeText } from '../json/text.ts'
import { type AdminFlags, refuseFlags } from './flags.ts'
import { listenOn } from './listen.ts'
import { note } from './output.ts'

const MAX_TOKEN_FILE_BYTES = 4096

export interface LocalServer {
  url: string
  close(): void
}

export async function serveOnLoopback(app: Hono, port: number, portFlag?: string): Promise<LocalServer> {
  const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
  const url = `http://${await listenOn(server, { host: '127.0.0.1', port }, portFlag)}`
  return { url, close: () => server.close().closeAllConnections() }
}

function readToken(path: string): string {
  let bytes: Uint8Array
  try {
    bytes = readFile(path, { limit: MAX_TOKEN_FILE_BYTES })
  } catch (error) {
    // What was given is not shown, since it may be the token itself.
    const message = `--admin-token-file must name a readable file of at most ${MAX_TOKEN_FILE_BYTES} bytes.`
    throw new XttpsError(error instanceof XttpsError ? error.code : 'FILE_ERROR', message)
  }
  return checkToken(decodeText(bytes).trim())
}

/**
 * Serves `--admin-port`, if it is given. A token that is made here is shown once, on standard error, so that it stays
 * out of the log of events. One from a file is never shown.
 */
export async function openAdminPort(
  flags: AdminFlags,
  appFor: (token: string) => Hono,
  invitation: (url: string, token: string) => string,
): Promise<LocalServer | undefined> {
  const { adminPort, adminTokenFile } = flags
  if (adminPort === undefined) return void refuseFlags(flags, ['adminTokenFile'], 'needs --admin-port')
  const token = adminTokenFile === undefined ? newToken() : readToken(adminTokenFile)
  const server = await serveOnLoopback(appFor(token), adminPort, '--admin-port')
  note(invitation(server.url, adminTokenFile === undefined ? token : 'YOUR-TOKEN'))
  return server
}
