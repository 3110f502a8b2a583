import { chromium } from 'playwright-core'
import { findProgram } from './services.ts'

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * 127.0.0.1',
]

/** A browser that reaches only loopback. Guard with `available('chromium')`. */
export function launchChromium() {
  return chromium.launch({ executablePath: findProgram('chromium'), args: FLAGS })
}
