// Real workerd on loopback. Guard with `installed('workerd')`.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { launch } from '../../support/process.ts'
import { type Project, runtime } from './project.ts'

/** Sends requests to two isolates in turn. The client of the smoke suite lives in the first. */
const FRONT = `let turn = 0
export default { fetch: (request, env) => (request.url.endsWith('/drive') || turn++ % 2 ? env.FIRST : env.SECOND).fetch(request) }`

const DATE = 'compatibilityDate = "2026-06-01"'
/** From this day on, a Worker has Node's modules unasked. The first isolate has them, and the second does not. */
const WITH_NODE = 'compatibilityDate = "2026-08-04"'

function isolate(name: string, objects: string): string {
  return `(name = "${name}", worker = (${name === 'first' ? WITH_NODE : DATE}, modules = [(name = "main", esModule = embed "bundle.js")], ${objects}
    bindings = [
      (name = "CONFIG", json = embed "config.json"),
      (name = "SESSIONS", durableObjectNamespace = (className = "XttpsSessions", serviceName = "first"))]))`
}

function configuration(sqlite: boolean): string {
  const objects = `durableObjectStorage = (localDisk = "disk"),
    durableObjectNamespaces = [(className = "XttpsSessions", uniqueKey = "sessions", enableSql = ${sqlite})],`
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "front")],
  services = [
    (name = "internet", network = (allow = ["127.0.0.1/32"])),
    (name = "disk", disk = (path = "objects", writable = true)),
    (name = "front", worker = (${DATE}, modules = [(name = "main", esModule = embed "front.js")],
      bindings = [(name = "FIRST", service = "first"), (name = "SECOND", service = "second")])),
    ${isolate('first', objects)},
    ${isolate('second', '')}]);`
}

/** A second call on one project finds the objects that the first left on disk. */
export async function startWorkerd(project: Project, file: string, config: object = {}, { sqlite = true } = {}) {
  const files = {
    // The conditions are Wrangler's.
    'bundle.js': await project.bundle(file, ['workerd', 'worker', 'browser']),
    'front.js': FRONT,
    'config.json': JSON.stringify(config),
    'workerd.capnp': configuration(sqlite),
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(project.dir, name), text)
  mkdirSync(join(project.dir, 'objects'), { recursive: true })
  const args = ['serve', 'workerd.capnp', '--verbose', '--control-fd=1']
  const child = await launch(runtime('workerd'), args, /"port":(\d+)}/, { cwd: project.dir })
  return { ...child, port: Number(child.match[1]) }
}
