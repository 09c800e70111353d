# One site: one gateway, with its own config and volume. Copy the file and change the site's name for each other site.
apiVersion: v1
kind: Namespace
metadata:
  name: wetgas-north
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: wetgas
  namespace: wetgas-north
data:
  wetgas.toml: |
    [site]
    state_dir = "/var/lib/wetgas/state"

    [server]
    listen = "0.0.0.0:4841"
    advertised_host = "north.example.net"

    [http]
    listen = "0.0.0.0:9464"

    [[source]]
    name = "plc"
    endpoint = "opc.tcp://plc.example.net:4840"
    username = "wetgas"
    password_env = "PLC_PASSWORD"

    [[meter]]
    name = "FT-101"
    low_flow_cutoff = "250 Pa"
    element = { type = "orifice", taps = "flange", pipe_diameter = "102.3 mm", bore = "56 mm" }
    gas = { model = "gerg-2008", composition = { methane = 90, ethane = 6, propane = 2, nitrogen = 2 } }
    chain = { over_reading = "steven-2011", liquid = "well-test" }

    [meter.inputs]
    dp = { node = "nsu=urn:plant;s=FT101.DP", unit = "kPa", range = [0, 250] }
    pressure = { node = "nsu=urn:plant;s=FT101.P", unit = "barg" }
    temperature = { node = "nsu=urn:plant;s=FT101.T", unit = "degC" }
    liquid_density = "740 kg/m3"
    water_liquid_ratio = 0.0
---
apiVersion: v1
kind: Service
metadata:
  name: wetgas
  namespace: wetgas-north
spec:
  type: LoadBalancer
  # While the PLC is down the pod is not ready, but historians must still see that, and read history.
  publishNotReadyAddresses: true
  selector:
    app: wetgas
  ports:
    - name: opc-ua
      port: 4841
---
# The HTTP port stays inside the cluster. Before exposing it, set `login` and TLS in `[http]`: see docs/security.md.
apiVersion: v1
kind: Service
metadata:
  name: wetgas-http
  namespace: wetgas-north
spec:
  type: ClusterIP
  publishNotReadyAddresses: true
  selector:
    app: wetgas
  ports:
    - name: http
      port: 9464
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: wetgas
  namespace: wetgas-north
spec:
  serviceName: wetgas
  # Two gateways would count the same gas twice.
  replicas: 1
  # So that an upgrade does not wait for a pod whose PLC is down.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app: wetgas
  template:
    metadata:
      labels:
        app: wetgas
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      nodeSelector:
        wetgas/site: north
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: wetgas
          image: wetgas:0.2.0
          imagePullPolicy: IfNotPresent
          args: ["run", "/etc/wetgas/wetgas.toml", "--log-format", "json"]
          envFrom:
            - secretRef:
                name: wetgas
                optional: true
          ports:
            - name: opc-ua
              containerPort: 4841
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 64Mi }
            limits: { memory: 768Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: ["ALL"]
          volumeMounts:
            - { name: config, mountPath: /etc/wetgas, readOnly: true }
            - { name: state, mountPath: /var/lib/wetgas }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - name: config
          configMap:
            name: wetgas
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: ["ReadWriteOnce"]
        storageClassName: local-path
        resources:
          requests:
            storage: 4Gi
