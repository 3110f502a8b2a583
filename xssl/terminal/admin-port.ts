// How a command offers an operator's page or metrics: behind a token, and on loopback unless told otherwise.
import { createServer } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import type { Hono } from 'hono'
import { XttpsError } from '../../crypto-core/error.ts'
import { checkToken, guardedApp, newToken, type Rooms } from '../dashboard/guard.ts'
import { readFile } from '../files/read.ts'
import { decodeText } from '../json/text.ts'
import { type AdminFlags, refuseFlags } from './flags.ts'
import { listenOn } from './listen.ts'
import { note } from './output.ts'
import type { Withdrawal } from './withdrawal.ts'

const MAX_TOKEN_FILE_BYTES = 4096
const LOOPBACK = '127.0.0.1'

export interface LocalServer {
  url: string
  close(): void
}

export function serveOnLoopback(app: Hono, port: number): Promise<LocalServer> {
  return serveAt(app, { host: LOOPBACK, port })
}

async function serveAt(app: Hono, address: { host: string; port: number }, flagPrefix?: string): Promise<LocalServer> {
  const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
  const url = `http://${await listenOn(server, address, flagPrefix)}`
  return { url, close: () => server.close().closeAllConnections() }
}

export type AdminRooms = Rooms & Required<Pick<Rooms, 'metrics' | 'isHealthy'>>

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

export function metricsInvitation(url: string, token: string): string {
  return `Metrics are at ${url}/metrics, with "Authorization: Bearer ${token}"`
}

/**
 * Serves `--admin-port`, if it is given. A token that is made here is shown once, on standard error, so that it stays
 * out of the log of events. One from a file is never shown.
 */
export async function openAdminPort(
  flags: AdminFlags,
  withdrawal: Withdrawal,
  rooms: () => AdminRooms,
  invitation: (url: string, token: string) => string,
): Promise<LocalServer | undefined> {
  const { adminPort, adminHost, adminTokenFile } = flags
  if (adminPort === undefined) return void refuseFlags(flags, ['adminHost', 'adminTokenFile'], 'needs --admin-port')
  const token = adminTokenFile === undefined ? newToken() : readToken(adminTokenFile)
  const { isHealthy, ...others } = rooms()
  const app = guardedApp(
    { token, anyCaller: adminHost !== undefined },
    { ...others, isHealthy: async () => !withdrawal.begun && isHealthy() },
  )
  const server = await serveAt(app, { host: adminHost ?? LOOPBACK, port: adminPort }, '--admin-')
  note(invitation(server.url, adminTokenFile === undefined ? token : 'YOUR-TOKEN'))
  return server
}
