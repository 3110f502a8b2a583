// PostgreSQL, a Redis with a replica, and nginx in front of everything.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { delimiter, join } from 'node:path'
import { pipeline } from 'node:stream'
import { until } from './stage.mjs'

const POSTGRES = '/usr/lib/postgresql'
const STREAM_MODULE = '/usr/lib/nginx/modules/ngx_stream_module.so'

export function find(name) {
  const postgres = existsSync(POSTGRES) ? readdirSync(POSTGRES).map((version) => join(POSTGRES, version, 'bin')) : []
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin', ...postgres.reverse()]
  const path = folders.map((folder) => join(folder, name)).find(existsSync)
  if (!path) throw new Error(`The rehearsal needs ${name}, which is not installed.`)
  return path
}

export async function startPostgres(stage) {
  const [dir, port] = [stage.path('postgres'), stage.port()]
  // It refuses to run as root.
  const idOfNobody = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }))
  const user = process.getuid() === 0 ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : undefined
  mkdirSync(dir)
  if (user) chownSync(dir, user.uid, user.gid)
  await stage.run(
    find('initdb'),
    ['-D', dir, '-U', 'xssl', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    user,
  )
  const flags = ['-D', dir, '-h', '127.0.0.1', '-p', `${port}`, '-k', '']
  stage.start('postgres', find('postgres'), flags, { ...user, killSignal: 'SIGQUIT' })
  const urlOf = (name) => `postgres://xssl@127.0.0.1:${port}/${name}`
  const query = (text) => stage.run(find('psql'), [urlOf('postgres'), '-c', text])
  await until('PostgreSQL answers', () => query('SELECT 1'))
  return { urlOf, query }
}

/** Clients know one address, which leads to the primary as a name in DNS would: open connections stay where they are. */
export async function startRedis(stage) {
  let [primary, replica] = [stage.port(), stage.port()]
  const cli = (port, ...words) => stage.run(find('redis-cli'), ['-p', `${port}`, ...words])
  for (const port of [primary, replica]) {
    const flags = `--bind 127.0.0.1 --port ${port} --dbfilename ${port}.rdb --repl-diskless-sync-delay 0`.split(' ')
    stage.start(`redis-${port}`, find('redis-server'), [...flags, '--save', ''])
    await until('Redis answers', () => cli(port, 'PING'))
  }
  const address = createServer({ noDelay: true }, (near) =>
    pipeline(near, connect({ port: primary, host: '127.0.0.1', noDelay: true }), near, () => {}),
  )
  await once(address.listen(stage.port(), '127.0.0.1').unref(), 'listening')
  const reports = (port, text) => async () => (await cli(port, 'INFO', 'replication')).includes(text)
  await cli(replica, 'REPLICAOF', '127.0.0.1', `${primary}`)
  await until('the replica follows', reports(replica, 'link_status:up'))
  return {
    url: `redis://127.0.0.1:${address.address().port}`,
    async failOver() {
      await until('the primary agrees to fail over', async () => (await cli(primary, 'FAILOVER')).includes('OK'))
      await until('the replica is the primary', reports(replica, 'role:master'))
    },
    moveAddress() {
      ;[primary, replica] = [replica, primary]
    },
  }
}

/**
 * Each balancer has a `port`, its `upstreams`, and may be for `tcp`. The settings are those of docs/guides/deployment.md.
 * `max_fails=0` keeps nginx from shunning an instance for ten seconds, which is longer than this fleet takes to deploy.
 */
export async function startNginx(stage, balancers) {
  const upstream = ({ port, upstreams }) =>
    `upstream to${port} { ${upstreams.map((each) => `server 127.0.0.1:${each} max_fails=0;`).join(' ')} }`
  const http = ({ port }) => `server { listen 127.0.0.1:${port}; location / {
    proxy_pass http://to${port};
    proxy_http_version 1.1;
    proxy_set_header Upgrade $http_upgrade;
    proxy_set_header Connection $http_connection;
  } }`
  const tcp = ({ port }) => `server { listen 127.0.0.1:${port}; proxy_pass to${port}; }`
  const section = (isTcp, server) =>
    balancers
      .filter((each) => !!each.tcp === isTcp)
      .flatMap((each) => [upstream(each), server(each)])
      .join('\n')
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
  mkdirSync(stage.path('nginx'))
  writeFileSync(
    stage.path('nginx/nginx.conf'),
    `${existsSync(STREAM_MODULE) ? `load_module ${STREAM_MODULE};` : ''}
    daemon off; master_process off; pid nginx.pid; error_log stderr; events { worker_connections 2048; }
    http { access_log off; ${temporary.join(' ')}\n${section(false, http)} }
    stream { ${section(true, tcp)} }`,
  )
  const flags = ['-p', stage.path('nginx'), '-c', 'nginx.conf', '-e', 'stderr']
  await stage.run(find('nginx'), [...flags, '-t'])
  stage.start('nginx', find('nginx'), flags)
}
