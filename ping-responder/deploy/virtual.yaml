# Answers on a second interface of any kind, with no NIC or hugepages. See docs/kubernetes.md.
apiVersion: v1
kind: Pod
metadata:
  name: ping-responder-virtual
  annotations:
    # Your NetworkAttachmentDefinition, such as a macvlan or a bridge with no IPAM. It appears as net1.
    k8s.v1.cni.cncf.io/networks: plain
spec:
  automountServiceAccountToken: false
  containers:
    - name: responder
      image: localhost/ping-responder:latest
      imagePullPolicy: IfNotPresent
      args: ["--iface", "net1", "--ip", "192.168.131.153/24", "--json"]
      resources:
        limits:
          memory: 256Mi
      securityContext:
        # Kubernetes gives capabilities to no other user.
        runAsUser: 0
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        seccompProfile:
          type: RuntimeDefault
        capabilities:
          drop: ["ALL"]
          # The packet socket, the interface's flags, and the socket's locked rings.
          add: ["NET_RAW", "NET_ADMIN", "IPC_LOCK"]
