import {
  chmodSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { get } from 'node:http'
import { basename, join } from 'node:path'
import { expect, test } from 'vitest'
import type { Running } from '../../../support/cli.ts'
import { available } from '../../../support/services.ts'
import { PROGRAMS, startCluster } from '../../kubernetes/cluster.ts'
import { canConfine, createSite, EXAMPLES, expectQuiet, PAGE, SOON, startDatabase } from './site.ts'

const DATABASE_PASSWORD = 'of-the-database'

/** What the API server gave. */
type Json = ReturnType<typeof JSON.parse>

/** Fills a volume as a kubelet does: the names are links through `..data`, which one rename replaces. */
function project(dir: string, files: Record<string, string>, mode = 0o644, group = 0) {
  const version = mkdtempSync(join(dir, '..version'))
  chmodSync(version, 0o755)
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(version, name), text, { mode })
    chownSync(join(version, name), 0, group)
  }
  const old = existsSync(join(dir, '..data')) && readlinkSync(join(dir, '..data'))
  symlinkSync(basename(version), join(dir, '..data_tmp'))
  renameSync(join(dir, '..data_tmp'), join(dir, '..data'))
  if (old) rmSync(join(dir, old), { recursive: true })
  else for (const name of Object.keys(files)) symlinkSync(join('..data', name), join(dir, name))
}

/** A kubelet names the pod's address in `Host`, and that is never loopback. */
function probe(address: string, container: Json, kind: string) {
  const { path, port: name } = container[`${kind}Probe`].httpGet
  const port = container.ports.find((each: Json) => each.name === name).containerPort
  return new Promise((resolve) => {
    const request = get({ host: address, port, path, agent: false, headers: { host: `192.0.2.1:${port}` } })
    request.on('response', (response) => resolve(response.resume().statusCode)).on('error', resolve)
  })
}

test.skipIf(!(canConfine() && [...PROGRAMS, 'initdb'].every(available)))(
  'the manifests pass a dry run, and their pods sign on, answer probes and follow the ConfigMap',
  async () => {
    const [cluster, postgres] = await Promise.all([startCluster(), startDatabase()])
    await postgres.addUser('xssl', DATABASE_PASSWORD)
    const site = await createSite({ databasePort: postgres.port })
    const { space } = site
    const resolveAuthority = (address: string) =>
      site.resolveNames({ 'db.example.test': '127.0.0.1', 'authority.xssl.svc': address, 'web.shop.svc': '127.0.0.4' })
    resolveAuthority('127.0.0.2')

    // The `restricted` standard only warns of a Deployment, since it is the pods that it would refuse.
    await cluster.kubectl(`apply -f ${EXAMPLES}/kubernetes/namespaces.yaml`)
    const dryRun = (path: string) =>
      cluster.kubectl(`apply --dry-run=server --validate=strict --warnings-as-errors -f ${path}`)
    expect(await dryRun(`${EXAMPLES}/kubernetes`)).toMatch(/deployment.apps\/authority created.*apps\/web created/s)
    space.write('lax.yaml', space.read('deploy/kubernetes/workload.yaml').replace('runAsNonRoot: true,', ''))
    await expect(dryRun(space.path('lax.yaml'))).rejects.toThrow('PodSecurity')

    space.write('deploy/cluster.crt', readFileSync(cluster.rootFile))
    const asOperator = (script: string) => ({
      command: ['bash', '-ec', script],
      user: '0:0',
      cwd: '/root',
      env: { PGPASSWORD: DATABASE_PASSWORD, ISSUER: cluster.url },
      mounts: [{ source: space.path('deploy'), target: '/root', writable: true }],
    })
    const flags = `--server ${cluster.url} --certificate-authority cluster.crt --token ${cluster.admin}`
    await site.run(asOperator(`kubectl() { command kubectl ${flags} "$@"; }\n${site.steps('Kubernetes')[0]}`))

    /** The API server adds to a pod what it mounts by default, such as the service account's own token. */
    async function podOf(namespace: string, name: string) {
      await cluster.kubectl(`-n ${namespace} create configmap kube-root-ca.crt --from-file ca.crt=${cluster.rootFile}`)
      const { spec } = JSON.parse(await cluster.kubectl(`-n ${namespace} get deployment ${name} -o json`))
      const pod = { apiVersion: 'v1', kind: 'Pod', metadata: { name, namespace }, spec: spec.template.spec }
      space.write('pod.json', JSON.stringify(pod))
      const created = await cluster.kubectl(`create -f ${space.path('pod.json')} -o json`)
      return { ...JSON.parse(created), replicas: spec.replicas }
    }

    async function filesOf(source: Json, pod: Json): Promise<Record<string, string>> {
      const { name, namespace } = pod.metadata
      const data = async (what: string) => JSON.parse(await cluster.kubectl(`-n ${namespace} get ${what} -o json`)).data
      if (source.configMap) return data(`configmap/${source.configMap.name}`)
      if (source.downwardAPI) return { namespace }
      if (source.secret) {
        const encoded = Object.entries<string>(await data(`secret/${source.secret.secretName}`))
        return Object.fromEntries(encoded.map(([key, value]) => [key, atob(value)]))
      }
      if (source.serviceAccountToken) {
        const { path, audience, expirationSeconds } = source.serviceAccountToken
        const terms = `--duration ${expirationSeconds}s --bound-object-kind Pod --bound-object-name ${name}`
        const line = `-n ${namespace} create token ${pod.spec.serviceAccountName} ${terms}`
        return { [path]: await cluster.kubectl(audience ? `${line} --audience ${audience}` : line) }
      }
      return Object.assign({}, ...(await Promise.all(source.projected.sources.map((each: Json) => filesOf(each, pod)))))
    }

    async function mountVolumes(pod: Json) {
      const volume = (name: string) => site.folder(`volumes/${pod.metadata.name}/${name}`)
      for (const each of pod.spec.volumes) {
        const { defaultMode } = each.secret ?? each.configMap ?? each.projected ?? {}
        if (each.emptyDir) chmodSync(volume(each.name), 0o777)
        else project(volume(each.name), await filesOf(each, pod), defaultMode, pod.spec.securityContext.fsGroup)
      }
      return volume
    }

    async function start(pod: Json, container: Json, volume: (name: string) => string, address: string) {
      const { runAsUser, runAsGroup } = pod.spec.securityContext
      const { hostname, port } = new URL(cluster.url)
      const env: Record<string, string> = { KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port }
      for (const { name, value, valueFrom } of container.env ?? []) {
        const from = valueFrom?.secretKeyRef
        env[name] = value ?? (await filesOf({ secret: { secretName: from.name } }, pod))[from.key]
        expect(env[name]).toBeTruthy()
      }
      expect(container.securityContext.readOnlyRootFilesystem).toBe(true)
      const mounts = (container.volumeMounts ?? []).map(({ name, subPath = '', mountPath, readOnly }: Json) => ({
        source: join(volume(name), subPath),
        target: mountPath,
        writable: !readOnly,
      }))
      const command = [...container.command, ...(container.args ?? [])]
      return site.start({ command, user: `${runAsUser}:${runAsGroup}`, env, mounts, address })
    }
    const expectProbe = (address: string, container: Json, kind: string, status = 200) =>
      expect.poll(() => probe(address, container, kind), SOON).toBe(status)

    // The workload comes first, as it may in a cluster: it lives, and waits for the authority.
    const web = await podOf('shop', 'web')
    const [service, gateway] = web.spec.containers
    const webVolume = await mountVolumes(web)
    for (const each of web.spec.initContainers)
      expect(await (await start(web, each, webVolume, '127.0.0.4')).done).toMatchObject({ code: 0, stderr: '' })
    await (await start(web, service, webVolume, '127.0.0.4')).waitFor(/Serving HTTP/)
    const serving = await start(web, gateway, webVolume, '127.0.0.4')
    for (const kind of ['startup', 'liveness']) await expectProbe('127.0.0.4', gateway, kind)
    await expectProbe('127.0.0.4', gateway, 'readiness', 503)

    // The two nodes share loopback here, and so one proxy for the cluster's keys.
    const authority = await podOf('xssl', 'authority')
    const [node, keys] = authority.spec.containers
    const authorityVolume = await mountVolumes(authority)
    await (await start(authority, keys, authorityVolume, '127.0.0.2')).waitFor(/Starting to serve/)
    expect(authority.replicas).toBe(2)
    const nodes: Running[] = []
    for (const address of ['127.0.0.2', '127.0.0.3']) {
      nodes.push(await start(authority, node, authorityVolume, address))
      for (const kind of ['startup', 'liveness', 'readiness']) await expectProbe(address, node, kind)
    }
    await expectProbe('127.0.0.4', gateway, 'readiness')
    expect(serving.output.stdout).toMatch(/"certificate".*"k8s\/shop\/web"/)

    // One node leaves, as in a rollout. The caller signs on at the other.
    resolveAuthority('127.0.0.3')
    const left = nodes[0]?.stop()
    await expectProbe('127.0.0.2', node, 'readiness', 503)
    expect(await left).toMatchObject({ code: 0 })
    await cluster.kubectl('-n shop create serviceaccount cart')
    space.write('deploy/token', await cluster.kubectl('-n shop create token cart --audience xssl'))
    const trust = '--trust xssl-ca/root.cert.json'
    await site.run(asOperator(`xssl enroll --oidc-token-file token ${trust} --out cart`))
    const line = site.localise(`xttps fetch -f http://web.shop.svc:8787${PAGE.path} --identity cart.id.json ${trust}`)
    expect(await site.run(asOperator(line))).toContain(PAGE.text)
    for (const each of nodes) expectQuiet(each)

    const rules = readFileSync(join(webVolume('access'), 'access.json'), 'utf8')
    project(webVolume('access'), { 'access.json': rules.replace('k8s/shop/cart', 'k8s/shop/till') })
    await expect.poll(async () => (await site.start(asOperator(line)).done).stderr, SOON).toContain('403')

    const stopped = serving.stop()
    await expectProbe('127.0.0.4', gateway, 'readiness', 503)
    expect(await stopped).toMatchObject({ code: 0, stdout: expect.not.stringMatching(/read-only/) })
  },
  300_000,
)
