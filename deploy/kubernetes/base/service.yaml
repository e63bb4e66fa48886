apiVersion: v1
kind: Service
metadata:
  name: provisiond
spec:
  ports:
    - name: http
      port: 9470
      targetPort: http
