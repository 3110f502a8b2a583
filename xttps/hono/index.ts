export type { PeerRule } from '../access/peer-rule.ts'
export type { ServerControls, Sessions } from '../server/controls.ts'
export type { Caller, Denial, ServerOptions, SessionInfo } from '../server/options.ts'
export type { Readiness } from '../server/readiness.ts'
export type { ListedSession, NewSession, SessionData, SessionStore } from '../stores/store.ts'
export { broadcast, type Channel } from '../transport/channel/channel.ts'
export type { Peer } from '../transport/endpoint.ts'
export { acceptChannel } from './channel.ts'
export { type Tunnel, type XttpsOptions, xttps } from './middleware.ts'
export { getPeer, requirePeer } from './peer.ts'
export { type RelayRouteOptions, relay } from './relay/route.ts'
export {
  type SealedCookieAttributes,
  type SealedCookieOptions,
  type SealedCookies,
  sealedCookies,
} from './sealed-cookies.ts'
export { getSession, type Session } from './session.ts'
export { sessionHeaders } from './session-headers.ts'
