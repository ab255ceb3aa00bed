apiVersion: v1
kind: Service
metadata:
  name: multiget
  labels:
    app.kubernetes.io/name: multiget
spec:
  selector:
    app.kubernetes.io/name: multiget
  ports:
    - name: http
      port: 8000
      targetPort: http
      appProtocol: http
