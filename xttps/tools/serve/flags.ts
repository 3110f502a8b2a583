import type { GatewayFlags } from '../gateway/flags.ts'

export interface StoreFlags {
  store?: string
  storeSecretFile?: string
  storePasswordFile?: string
  storePrefix?: string
  storeEphemeral?: boolean
}

export interface ServeFlags extends GatewayFlags, StoreFlags {
  upstream: string
  upstreamTimeout: number
  preserveHost?: boolean
  tcpPort?: number
  clientAuth: 'required' | 'optional'
  access?: string
  outerHeader?: string[]
  allowRole?: string[]
  origin?: string[]
  cors?: string[]
  maxSessions?: number
  maxSessionsPerIdentity?: number
}
