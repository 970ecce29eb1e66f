# Two replicas on a PostgreSQL that you run. Set the image, and create three secrets first:
#   kubectl create secret generic cac-database --from-literal=url=postgresql://...
#   kubectl create secret tls cac-tls --cert=server.pem --key=server.key
#   kubectl create secret generic cac-access --from-file=access.json
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cac-controller
spec:
  replicas: 2
  strategy: {type: Recreate}  # replicas of different ledger formats cannot run together
  selector:
    matchLabels: {app: cac-controller}
  template:
    metadata:
      labels: {app: cac-controller}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: controller
          image: cac-controller:0.1.0
          env:
            - {name: CAC_LISTEN, value: "0.0.0.0:50051"}
            - {name: CAC_HEALTH_LISTEN, value: "0.0.0.0:50052"}
            - {name: CAC_METRICS_LISTEN, value: "0.0.0.0:9464"}
            - {name: CAC_TLS_CERT, value: /etc/cac/tls/tls.crt}
            - {name: CAC_TLS_KEY, value: /etc/cac/tls/tls.key}
            - {name: CAC_ACCESS_FILE, value: /etc/cac/access/access.json}
            - name: CAC_DATABASE
              valueFrom:
                secretKeyRef: {name: cac-database, key: url}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            failureThreshold: 60
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:  # stays up through an outage of the database, which a restart cannot mend
            grpc: {port: 50052, service: liveness}
            periodSeconds: 15
            timeoutSeconds: 10
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 8Gi}  # a cpu limit here also limits the solver's threads
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tls, mountPath: /etc/cac/tls, readOnly: true}
            - {name: access, mountPath: /etc/cac/access, readOnly: true}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: tls, secret: {secretName: cac-tls}}
        - {name: access, secret: {secretName: cac-access}}
---
apiVersion: v1
kind: Service
metadata:
  name: cac-controller
spec:
  selector: {app: cac-controller}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cac-controller
spec:
  minAvailable: 1
  selector:
    matchLabels: {app: cac-controller}
