# The console, beside cac-controller.yaml. Set the image and the host's name, and create first:
#   kubectl create secret tls cac-web-tls --cert=web.pem --key=web.key
#   kubectl create configmap cac-ca --from-file=ca.pem
# The controller's certificate must name cac-controller.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cac-web
spec:
  replicas: 1  # who is signed in is kept in memory
  selector:
    matchLabels: {app: cac-web}
  template:
    metadata:
      labels: {app: cac-web}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: web
          image: cac-controller:0.1.0
          args:
            - web
            - --server=cac-controller:50051
            - --ca=/etc/cac/ca/ca.pem
            - --listen=0.0.0.0:8080
            - --tls-cert=/etc/cac/tls/tls.crt
            - --tls-key=/etc/cac/tls/tls.key
            - --allow-host=cac.example.net
          ports:
            - {name: https, containerPort: 8080}
          readinessProbe:  # which does not depend on the controller, so that pages can say it is away
            httpGet: {port: https, scheme: HTTPS, path: /static/icon.svg}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: uploads, mountPath: /tmp}
            - {name: tls, mountPath: /etc/cac/tls, readOnly: true}
            - {name: ca, mountPath: /etc/cac/ca, readOnly: true}
      volumes:
        - {name: uploads, emptyDir: {}}
        - {name: tls, secret: {secretName: cac-web-tls}}
        - {name: ca, configMap: {name: cac-ca}}
---
apiVersion: v1
kind: Service
metadata:
  name: cac-web
spec:
  selector: {app: cac-web}
  ports:
    - {name: https, port: 443, targetPort: https}
