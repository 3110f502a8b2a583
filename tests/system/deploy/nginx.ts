// Real nginx on loopback. Guard with `available('nginx')`.
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { launch, scratchDirectory } from '../../support/process.ts'
import { findProgram, freePort } from '../../support/services.ts'

/** `site` is the inside of the `http` block. All else is nginx's default, but for the places where it writes. */
export async function startNginx(site: (port: number) => string) {
  const { dir, remove } = scratchDirectory('nginx')
  const port = await freePort()
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
  const configuration = `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http { ${temporary.join(' ')} log_format peers $upstream_addr; access_log access.log peers; ${site(port)} }`
  writeFileSync(join(dir, 'nginx.conf'), configuration)
  const args = ['-p', dir, '-c', 'nginx.conf', '-e', 'stderr']
  const nginx = await launch(findProgram('nginx') as string, args, /event method/)
  return {
    port,
    /** The upstream that got each request so far. */
    upstreams: () => readFileSync(join(dir, 'access.log'), 'utf8').split('\n').slice(0, -1),
    stop: () => nginx.stop().then(remove),
  }
}

/** Writes tls.crt and tls.key, and gives the certificate's path. */
export function makeTlsCertificate(dir: string): string {
  const key = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout tls.key'
  const request = `req -x509 ${key} -out tls.crt -days 1 -subj /CN=proxy -addext subjectAltName=IP:127.0.0.1`
  execFileSync('openssl', request.split(' '), { cwd: dir, stdio: 'ignore' })
  return join(dir, 'tls.crt')
}

/** The load balancer of docs/guides/deployment.md, on a test's ports and files. */
export function documentedSite(port: number, upstreams: number[], tlsDir: string): string {
  const [, site] = /```nginx\n(.*?)```/s.exec(readFileSync('docs/guides/deployment.md', 'utf8')) as RegExpExecArray
  return site
    .replace(/:800(\d);/g, (_, index) => `:${upstreams[index - 1]};`)
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replaceAll('/etc/nginx', tlsDir)
}
