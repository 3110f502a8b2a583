// Ed25519 certificates for both sides of both protocols, each directly under its root.
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { loadIdentity, loadTrust } from 'xttps/node'

export const XSSL = fileURLToPath(new URL('../../../dist/bin/xssl.js', import.meta.url))

export function createCredentials(cwd, serviceUrl) {
  const run = (program, line) => execFileSync(program, line, { cwd, stdio: 'pipe' })
  const xssl = (line) => run(process.execPath, [XSSL, ...line.split(' ')])
  const openssl = (line) => run('openssl', line.split(' '))
  xssl(`init --name Bench --url ${serviceUrl}`)
  openssl('req -x509 -newkey ed25519 -nodes -keyout ca.key -out ca.pem -subj /CN=Bench')
  writeFileSync(join(cwd, 'names.ext'), 'subjectAltName=IP:127.0.0.1\n')
  for (const name of ['server', 'client']) {
    xssl(`issue ${name} --ip 127.0.0.1`)
    openssl(`req -newkey ed25519 -nodes -keyout ${name}.key -out ${name}.csr -subj /CN=${name}`)
    openssl(`x509 -req -in ${name}.csr -CA ca.pem -CAkey ca.key -extfile names.ext -out ${name}.pem`)
  }
}

export async function xttpsCredentials(dir, name) {
  return {
    identity: await loadIdentity(join(dir, `${name}.id.json`)),
    trust: await loadTrust(join(dir, 'xssl-ca', 'root.cert.json')),
  }
}

/** TLS 1.3 with its fastest cipher on hardware with AES instructions. */
export function tlsCredentials(dir, name) {
  const read = (file) => readFileSync(join(dir, file))
  const files = { key: read(`${name}.key`), cert: read(`${name}.pem`), ca: read('ca.pem') }
  return { ...files, minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' }
}
