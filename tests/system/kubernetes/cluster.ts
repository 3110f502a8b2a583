// A real Kubernetes API server with its etcd, on loopback. It has no nodes, so tokens are asked for as a kubelet would.
import { execFile } from 'node:child_process'
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { onTestFinished, vi } from 'vitest'
import { launch, PATIENCE, scratchDirectory } from '../../support/process.ts'
import { freePort } from '../../support/services.ts'

export const PROGRAMS = ['etcd', 'kube-apiserver', 'kubectl']

export async function startCluster() {
  const { dir, remove } = scratchDirectory('kubernetes')
  onTestFinished(remove)
  // Without the caller's kubeconfig and proxies, no program can reach another cluster.
  const options = { cwd: dir, env: { PATH: process.env.PATH, HOME: dir } }
  async function start(program: string, args: string[], ready: RegExp) {
    const running = await launch(program, args, ready, options)
    onTestFinished(() => running.stop())
    return running
  }

  const [store, peers] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`]
  const etcd = `--data-dir etcd --unsafe-no-fsync --listen-client-urls ${store} --advertise-client-urls ${store}
    --listen-peer-urls ${peers} --initial-advertise-peer-urls ${peers} --initial-cluster default=${peers}`
  await start('etcd', etcd.split(/\s+/), /ready to serve client requests/)

  const port = await freePort()
  const url = `https://127.0.0.1:${port}`
  const rootFile = join(dir, 'apiserver.crt')
  const admin = randomUUID()
  writeFileSync(join(dir, 'users.csv'), `${admin},admin,admin,system:masters\n`)
  const as = (token: string) => ['--server', url, '--certificate-authority', rootFile, `--token=${token}`]
  const kubectl = async (line: string) =>
    (await promisify(execFile)('kubectl', [...as(admin), ...line.split(' ')], options)).stdout.trim()

  const keyFiles: string[] = []
  let server: Awaited<ReturnType<typeof start>> | undefined
  /** Starts the server anew with a new signing key. It goes on accepting the earlier ones, as in a real rotation. */
  async function rotate() {
    await server?.stop()
    const signingKey = `signing-${keyFiles.length}.key`
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
    writeFileSync(join(dir, signingKey), privateKey.export({ format: 'pem', type: 'pkcs1' }))
    keyFiles.push(`--service-account-key-file=${signingKey}`)
    const flags = `--etcd-servers ${store} --cert-dir . --bind-address 127.0.0.1 --secure-port ${port}
      --advertise-address 127.0.0.1 --endpoint-reconciler-type none --service-cluster-ip-range 10.0.0.0/24
      --authorization-mode RBAC --token-auth-file users.csv
      --service-account-issuer ${url} --service-account-signing-key-file ${signingKey}`
    server = await start('kube-apiserver', [...flags.split(/\s+/), ...keyFiles], /Serving securely/)
    await vi.waitFor(() => kubectl('get --raw /readyz'), { ...PATIENCE, interval: 500 })
  }
  await rotate()

  /** Runs `kubectl proxy` with a token's rights, and gives its URL. */
  async function proxy(token: string, flags: string[]) {
    const { match } = await start('kubectl', [...as(token), 'proxy', ...flags], /serve on (127\.0\.0\.1:\d+)\n/)
    return `http://${match[1]}`
  }
  return { url, rootFile, admin, kubectl, rotate, proxy }
}
