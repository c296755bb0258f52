# Generated from operator/api by `make generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: agents.cloister.dev
spec:
  group: cloister.dev
  names:
    categories:
    - cloister
    kind: Agent
    plural: agents
    singular: agent
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.image
      name: Image
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Status
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: An Agent says what runs in a sandbox, and what it may touch.
        properties:
          spec:
            description: |-
              What runs, and what it may touch. Changes to `egress` and `secrets` reach running sandboxes at once;
              the rest applies to the next Sandbox, and to one that resumes.
            properties:
              affinity:
                description: Affinity is a group of affinity scheduling rules.
                nullable: true
                properties:
                  nodeAffinity:
                    description: Describes node affinity scheduling rules for the pod.
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: The scheduler will prefer to schedule pods to nodes that satisfy the affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node matches the corresponding matchExpressions; the node(s) with the highest sum are the most preferred.
                        items:
                          description: An empty preferred scheduling term matches all objects with implicit weight 0 (i.e. it's a no-op). A null preferred scheduling term matches no objects (i.e. is also a no-op).
                          properties:
                            preference:
                              description: A node selector term, associated with the corresponding weight.
                              properties:
                                matchExpressions:
                                  description: A list of node selector requirements by node's labels.
                                  items:
                                    description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchFields:
                                  description: A list of node selector requirements by node's fields.
                                  items:
                                    description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                              type: object
                            weight:
                              description: Weight associated with matching the corresponding nodeSelectorTerm, in the range 1-100.
                              format: int32
                              type: integer
                          required:
                          - preference
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: If the affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to an update), the system may or may not try to eventually evict the pod from its node.
                        properties:
                          nodeSelectorTerms:
                            description: Required. A list of node selector terms. The terms are ORed.
                            items:
                              description: A null or empty node selector term matches no objects. The requirements of them are ANDed. The TopologySelectorTerm type implements a subset of the NodeSelectorTerm.
                              properties:
                                matchExpressions:
                                  description: A list of node selector requirements by node's labels.
                                  items:
                                    description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchFields:
                                  description: A list of node selector requirements by node's fields.
                                  items:
                                    description: A node selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: The label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: Represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists, DoesNotExist. Gt, and Lt.
                                        type: string
                                      values:
                                        description: An array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. If the operator is Gt or Lt, the values array must have a single element, which will be interpreted as an integer. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                              type: object
                            type: array
                        required:
                        - nodeSelectorTerms
                        type: object
                    type: object
                  podAffinity:
                    description: Describes pod affinity scheduling rules (e.g. co-locate this pod in the same node, zone, etc. as some other pod(s)).
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: The scheduler will prefer to schedule pods to nodes that satisfy the affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node has pods which matches the corresponding podAffinityTerm; the node(s) with the highest sum are the most preferred.
                        items:
                          description: The weights of all of the matched WeightedPodAffinityTerm fields are added per-node to find the most preferred node(s)
                          properties:
                            podAffinityTerm:
                              description: Required. A pod affinity term, associated with the corresponding weight.
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            weight:
                              description: weight associated with matching the corresponding podAffinityTerm, in the range 1-100.
                              format: int32
                              type: integer
                          required:
                          - podAffinityTerm
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: If the affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to a pod label update), the system may or may not try to eventually evict the pod from its node. When there are multiple elements, the lists of nodes corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                        items:
                          description: Defines a set of pods (namely those matching the labelSelector relative to the given namespace(s)) that this pod should be co-located (affinity) or not co-located (anti-affinity) with, where co-located is defined as running on a node whose value of the label with key <topologyKey> matches that of any node on which a pod of the set of pods is running
                          properties:
                            labelSelector:
                              description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                  type: object
                              type: object
                            matchLabelKeys:
                              description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                              items:
                                type: string
                              type: array
                            mismatchLabelKeys:
                              description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                              items:
                                type: string
                              type: array
                            namespaceSelector:
                              description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                  type: object
                              type: object
                            namespaces:
                              description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                              items:
                                type: string
                              type: array
                            topologyKey:
                              description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                              type: string
                          required:
                          - topologyKey
                          type: object
                        type: array
                    type: object
                  podAntiAffinity:
                    description: Describes pod anti-affinity scheduling rules (e.g. avoid putting this pod in the same node, zone, etc. as some other pod(s)).
                    properties:
                      preferredDuringSchedulingIgnoredDuringExecution:
                        description: The scheduler will prefer to schedule pods to nodes that satisfy the anti-affinity expressions specified by this field, but it may choose a node that violates one or more of the expressions. The node that is most preferred is the one with the greatest sum of weights, i.e. for each node that meets all of the scheduling requirements (resource request, requiredDuringScheduling anti-affinity expressions, etc.), compute a sum by iterating through the elements of this field and adding "weight" to the sum if the node has pods which matches the corresponding podAffinityTerm; the node(s) with the highest sum are the most preferred.
                        items:
                          description: The weights of all of the matched WeightedPodAffinityTerm fields are added per-node to find the most preferred node(s)
                          properties:
                            podAffinityTerm:
                              description: Required. A pod affinity term, associated with the corresponding weight.
                              properties:
                                labelSelector:
                                  description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                                  properties:
                                    matchExpressions:
                                      description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                      items:
                                        description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                        properties:
                                          key:
                                            description: key is the label key that the selector applies to.
                                            type: string
                                          operator:
                                            description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                            type: string
                                          values:
                                            description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                      type: object
                                  type: object
                                namespaces:
                                  description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            weight:
                              description: weight associated with matching the corresponding podAffinityTerm, in the range 1-100.
                              format: int32
                              type: integer
                          required:
                          - podAffinityTerm
                          - weight
                          type: object
                        type: array
                      requiredDuringSchedulingIgnoredDuringExecution:
                        description: If the anti-affinity requirements specified by this field are not met at scheduling time, the pod will not be scheduled onto the node. If the anti-affinity requirements specified by this field cease to be met at some point during pod execution (e.g. due to a pod label update), the system may or may not try to eventually evict the pod from its node. When there are multiple elements, the lists of nodes corresponding to each podAffinityTerm are intersected, i.e. all terms must be satisfied.
                        items:
                          description: Defines a set of pods (namely those matching the labelSelector relative to the given namespace(s)) that this pod should be co-located (affinity) or not co-located (anti-affinity) with, where co-located is defined as running on a node whose value of the label with key <topologyKey> matches that of any node on which a pod of the set of pods is running
                          properties:
                            labelSelector:
                              description: A label query over a set of resources, in this case pods. If it's null, this PodAffinityTerm matches with no Pods.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                  type: object
                              type: object
                            matchLabelKeys:
                              description: MatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key in (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both matchLabelKeys and labelSelector. Also, matchLabelKeys cannot be set when labelSelector isn't set.
                              items:
                                type: string
                              type: array
                            mismatchLabelKeys:
                              description: MismatchLabelKeys is a set of pod label keys to select which pods will be taken into consideration. The keys are used to lookup values from the incoming pod labels, those key-value labels are merged with `labelSelector` as `key notin (value)` to select the group of existing pods which pods will be taken into consideration for the incoming pod's pod (anti) affinity. Keys that don't exist in the incoming pod labels will be ignored. The default value is empty. The same key is forbidden to exist in both mismatchLabelKeys and labelSelector. Also, mismatchLabelKeys cannot be set when labelSelector isn't set.
                              items:
                                type: string
                              type: array
                            namespaceSelector:
                              description: A label query over the set of namespaces that the term applies to. The term is applied to the union of the namespaces selected by this field and the ones listed in the namespaces field. null selector and null or empty namespaces list means "this pod's namespace". An empty selector ({}) matches all namespaces.
                              properties:
                                matchExpressions:
                                  description: matchExpressions is a list of label selector requirements. The requirements are ANDed.
                                  items:
                                    description: A label selector requirement is a selector that contains values, a key, and an operator that relates the key and values.
                                    properties:
                                      key:
                                        description: key is the label key that the selector applies to.
                                        type: string
                                      operator:
                                        description: operator represents a key's relationship to a set of values. Valid operators are In, NotIn, Exists and DoesNotExist.
                                        type: string
                                      values:
                                        description: values is an array of string values. If the operator is In or NotIn, the values array must be non-empty. If the operator is Exists or DoesNotExist, the values array must be empty. This array is replaced during a strategic merge patch.
                                        items:
                                          type: string
                                        type: array
                                    required:
                                    - key
                                    - operator
                                    type: object
                                  type: array
                                matchLabels:
                                  additionalProperties:
                                    type: string
                                  description: matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels map is equivalent to an element of matchExpressions, whose key field is "key", the operator is "In", and the values array contains only "value". The requirements are ANDed.
                                  type: object
                              type: object
                            namespaces:
                              description: namespaces specifies a static list of namespace names that the term applies to. The term is applied to the union of the namespaces listed in this field and the ones selected by namespaceSelector. null or empty namespaces list and null namespaceSelector means "this pod's namespace".
                              items:
                                type: string
                              type: array
                            topologyKey:
                              description: This pod should be co-located (affinity) or not co-located (anti-affinity) with the pods matching the labelSelector in the specified namespaces, where co-located is defined as running on a node whose value of the label with key topologyKey matches that of any node on which any of the selected pods is running. Empty topologyKey is not allowed.
                              type: string
                          required:
                          - topologyKey
                          type: object
                        type: array
                    type: object
                type: object
              command:
                description: The command of a Sandbox that has none of its own. It is not run by a shell.
                items:
                  type: string
                maxItems: 1024
                minItems: 1
                nullable: true
                type: array
              egress:
                description: 'What a sandbox may reach. Default: nothing.'
                nullable: true
                properties:
                  allow:
                    description: The first rule that matches decides.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length, such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com or *.npmjs.org: no scheme, port or path (those go in ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows, and every port in one that denies.'
                          items:
                            maximum: 65535.0
                            minimum: 1.0
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After. Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000.0
                              minimum: 1.0
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset; for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr), has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths; to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods) || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough, so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls) || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                  broker:
                    description: |-
                      Where the broker runs. `Sidecar` needs NET_ADMIN for its first moment; `Pod` needs no privilege.
                      Default: `Auto`, which is `Pod` under Pod Security baseline or restricted or with a runtime class.
                    enum:
                    - Auto
                    - Sidecar
                    - Pod
                    - null
                    nullable: true
                    type: string
                  deny:
                    description: Wins over `allow`.
                    items:
                      description: 'Traffic to one of: a host, a Service, an address range, or the hosts of a preset.'
                      properties:
                        cidr:
                          description: Addresses, as plain TCP. It also lets allowed names resolve into a private range.
                          maxLength: 49
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a network address and its prefix length, such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                            rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                        host:
                          description: |-
                            A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
                            itself; `*` is every public host.
                          maxLength: 253
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: 'write a bare host name, such as api.github.com or *.npmjs.org: no scheme, port or path (those go in ports and paths), and no IP address (use cidr)'
                            rule: self.matches(r'^(\*|(\*\.)?([\w-]{1,63}\.)*[a-zA-Z_][\w-]{0,62}\.?)$')
                          - message: 'a host never matches a Service: write service with its name and namespace'
                            rule: '!self.matches(r''^([^.]+\.){1,2}svc(\.cluster\.local)?$'')'
                        methods:
                          description: 'HTTP methods. Default: all.'
                          items:
                            maxLength: 32
                            type: string
                            x-kubernetes-validations:
                            - message: write an HTTP method in capitals, such as GET
                              rule: self.matches('^[A-Z-]+$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        paths:
                          description: 'Whole paths, where `*` is any text within a segment and `**` any number of segments. Default: all.'
                          items:
                            maxLength: 256
                            type: string
                            x-kubernetes-validations:
                            - message: write a path that starts with a slash and has no query or space, such as /repos/acme/**
                              rule: self.matches('^/[^?# ]*$')
                          maxItems: 16
                          minItems: 1
                          nullable: true
                          type: array
                        ports:
                          description: 'TCP ports. Default: 443 in a rule that allows, and every port in one that denies.'
                          items:
                            maximum: 65535.0
                            minimum: 1.0
                            type: integer
                          maxItems: 64
                          minItems: 1
                          nullable: true
                          type: array
                        preset:
                          description: The hosts of a well-known service. Package registries are read-only.
                          enum:
                          - github
                          - npm
                          - pypi
                          - crates
                          - go
                          - debian
                          - anthropic
                          - openai
                          - gemini
                          - null
                          nullable: true
                          type: string
                        rateLimit:
                          description: Beyond this rate a request gets 429 with Retry-After. Each sandbox counts for itself.
                          nullable: true
                          properties:
                            per:
                              enum:
                              - Second
                              - Minute
                              - Hour
                              type: string
                            requests:
                              description: Requests, or connections where the broker reads none. All of them may come at once.
                              format: int32
                              maximum: 1000000.0
                              minimum: 1.0
                              type: integer
                          required:
                          - per
                          - requests
                          type: object
                        service:
                          description: A Service in this cluster.
                          nullable: true
                          properties:
                            name:
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                            namespace:
                              description: 'Default: the namespace of this object.'
                              maxLength: 63
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - name
                          type: object
                        tls:
                          description: |-
                            `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
                            than HTTP. No credential can then be added. Default: `Intercept`.
                          enum:
                          - Intercept
                          - Passthrough
                          - null
                          nullable: true
                          type: string
                        websocket:
                          description: |-
                            With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
                            be sent. Default: `true`, except for the read-only hosts of a preset.
                          nullable: true
                          type: boolean
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of host, service, cidr and preset; for several, write several rules
                        rule: '[has(self.host), has(self.service), has(self.cidr), has(self.preset)].exists_one(x, x)'
                      - message: a cidr rule is plain TCP, so remove methods, paths and tls, or name a host instead
                        rule: '!has(self.cidr) || !(has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: a preset brings its own ports, methods and paths; to choose them, write host rules instead
                        rule: '!has(self.preset) || !(has(self.ports) || has(self.methods) || has(self.paths) || has(self.tls))'
                      - message: Passthrough hides requests from the broker, so remove either tls or methods and paths
                        rule: '!has(self.tls) || self.tls != ''Passthrough'' || !(has(self.methods) || has(self.paths))'
                      - message: the broker reads no request under cidr or Passthrough, so remove websocket, or name a host without tls
                        rule: '!has(self.websocket) || !has(self.cidr) && (!has(self.tls) || self.tls != ''Passthrough'')'
                    maxItems: 1024
                    nullable: true
                    type: array
                    x-kubernetes-validations:
                    - message: a deny rule refuses all that it matches, so remove tls and rateLimit, or move the rule to the list that allows
                      rule: self.all(rule, !has(rule.tls) && !has(rule.rateLimit))
                    - message: 'a deny rule refuses all that it matches, so remove websocket; to refuse only WebSockets, write websocket: false in the list that allows'
                      rule: self.all(rule, !has(rule.websocket))
                  mode:
                    description: |-
                      `Audit` lets public hosts that `allow` lacks through, and records them. `deny` rules and
                      AccessPolicies still hold. Default: `Enforce`.
                    enum:
                    - Enforce
                    - Audit
                    - null
                    nullable: true
                    type: string
                type: object
              env:
                description: Variables for the command, beside the image's own.
                items:
                  properties:
                    name:
                      maxLength: 128
                      type: string
                      x-kubernetes-validations:
                      - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                        rule: self.matches(r'^[A-Za-z_]\w*$')
                      - message: names that start with CLOISTER_ are reserved; choose another
                        rule: '!self.startsWith(''CLOISTER_'')'
                    value:
                      description: |-
                        Taken as written, except that `${secret.KEY}` makes KEY required and becomes its placeholder, or
                        its value if its binding has `exposeTo: [Sandbox]`.
                      maxLength: 65536
                      nullable: true
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 256
                nullable: true
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              harness:
                description: The coding agent that a Sandbox's `prompt` is given to.
                nullable: true
                properties:
                  args:
                    description: Further flags for the program, after Cloister's.
                    items:
                      maxLength: 4096
                      type: string
                    maxItems: 64
                    nullable: true
                    type: array
                  baseUrl:
                    description: A gateway in place of the vendor's API. For codex it includes the /v1.
                    maxLength: 1024
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
                      rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                  instructions:
                    description: Markdown that follows the security policy in CLAUDE.md, AGENTS.md or GEMINI.md.
                    maxLength: 32768
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: front matter is data, so only YAML is read, never JavaScript; open it with --- alone
                      rule: '!self.matches(r''(?i)^\x{feff}?---[ \t]*[a-xz]'')'
                  model:
                    description: 'Default: the program''s own choice.'
                    maxLength: 512
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write one word of printable ASCII, with no space or line break
                      rule: self.matches('^[!-~]+$')
                  name:
                    description: |-
                      `claude` (or `mclaude`) and `zai` run Claude Code, `codex` Codex, and `gemini` the Gemini CLI. The
                      program must be in the image. Its key becomes required, and `egress` must allow its API.
                    enum:
                    - claude
                    - mclaude
                    - zai
                    - codex
                    - gemini
                    type: string
                  output:
                    description: '`Text` (the default) prints the answer, `Json` the program''s own events, one a line.'
                    enum:
                    - Text
                    - Json
                    - null
                    nullable: true
                    type: string
                  program:
                    description: 'A wrapper or another path, which takes the same arguments. Default: claude, codex or gemini.'
                    maxLength: 512
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write one word of printable ASCII, with no space or line break
                      rule: self.matches('^[!-~]+$')
                  skills:
                    items:
                      properties:
                        markdown:
                          description: 'Its SKILL.md: YAML front matter with a `description`, then the steps.'
                          maxLength: 32768
                          type: string
                          x-kubernetes-validations:
                          - message: front matter is data, so only YAML is read, never JavaScript; open it with --- alone
                            rule: '!self.matches(r''(?i)^\x{feff}?---[ \t]*[a-xz]'')'
                        name:
                          maxLength: 63
                          type: string
                          x-kubernetes-validations:
                          - message: write the name alone, in lower-case letters, digits and dashes, such as search
                            rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                      required:
                      - markdown
                      - name
                      type: object
                    maxItems: 32
                    nullable: true
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                required:
                - name
                type: object
              image:
                description: Any Linux image. It runs as user 1000 with a read-only root; its entry point is not used.
                maxLength: 512
                type: string
                x-kubernetes-validations:
                - message: write an image reference with no space or line break, such as example.com/acme/coder:1.4
                  rule: self.matches('^[!-~]+$')
              imagePullPolicy:
                enum:
                - Always
                - IfNotPresent
                - Never
                - null
                nullable: true
                type: string
              imagePullSecrets:
                items:
                  description: LocalObjectReference contains enough information to let you locate the referenced object inside the same namespace.
                  properties:
                    name:
                      description: 'Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names'
                      type: string
                  required:
                  - name
                  type: object
                maxItems: 32
                nullable: true
                type: array
              ingress:
                description: 'The way in: a gate, behind the Service NAME-gate. With no `auth` it answers 401.'
                nullable: true
                properties:
                  auth:
                    description: |-
                      The authenticator chain. Its entries are tried in order: each accepts, rejects, or leaves the request
                      to the next. With none left, or none written, the answer is 401.
                    items:
                      properties:
                        cloister:
                          description: A token from `cloister auth token --agent`. Only this entry makes the caller a Cloister user.
                          nullable: true
                          properties:
                            permission:
                              description: What its holder must be allowed in this project, such as threads:write.
                              enum:
                              - agents:read
                              - agents:write
                              - agents:admin
                              - builds:read
                              - builds:write
                              - builds:admin
                              - chat:write
                              - cloud_fs:read
                              - cloud_fs:write
                              - cloud_fs:admin
                              - endpoints:read
                              - endpoints:write
                              - envdb:read
                              - envdb:write
                              - envs:read
                              - envs:write
                              - envs:admin
                              - events:read
                              - events:write
                              - integrations:read
                              - integrations:write
                              - jobs:read
                              - jobs:write
                              - jobs:harness_override
                              - jobs:admin
                              - notifications:send
                              - orgdocs:read
                              - orgdocs:write
                              - orgdocs:admin
                              - orgfs:read
                              - orgfs:write
                              - orgfs:admin
                              - orgs:read
                              - orgs:create
                              - orgs:members:read
                              - orgs:write
                              - orgs:invite
                              - orgs:admin
                              - pipelines:read
                              - pipelines:write
                              - pipelines:admin
                              - projects:read
                              - projects:create
                              - projects:write
                              - projects:admin
                              - releases:read
                              - releases:write
                              - releases:admin
                              - secrets:read
                              - secrets:write
                              - secrets:admin
                              - system:read
                              - system:admin
                              - threads:read
                              - threads:write
                              - threads:admin
                              - workflows:read
                              - workflows:write
                              type: string
                            requireGateToken:
                              description: Refuses the API tokens of bots, jobs and service principals too. A person's login is always refused.
                              nullable: true
                              type: boolean
                          required:
                          - permission
                          type: object
                        external:
                          description: A server of your own decides.
                          nullable: true
                          properties:
                            path:
                              description: 'Default: /.'
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a path in letters, digits, dashes, underscores and dots, with no last slash, such as /hooks/deploy
                                rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                            port:
                              description: 'Default: 80.'
                              maximum: 65535.0
                              minimum: 1.0
                              nullable: true
                              type: integer
                            service:
                              description: A Service in this namespace that speaks plain HTTP.
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - service
                          type: object
                        httpBasic:
                          description: A shared user name and password.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            username:
                              maxLength: 256
                              type: string
                              x-kubernetes-validations:
                              - message: write printable ASCII with no colon or line break, such as x-access-token
                                rule: self.matches('^[ -9;-~]*$')
                          required:
                          - secret
                          - username
                          type: object
                        jwtEcdsa:
                          description: A bearer JWT signed with one known key.
                          nullable: true
                          properties:
                            algorithm:
                              description: 'Default: ES256.'
                              enum:
                              - ES256
                              - ES384
                              - ES512
                              - null
                              nullable: true
                              type: string
                            audiences:
                              description: Its `aud` must have one of these.
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write the name by which the service knows itself, with no space or line break, such as https://api.example.com
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              type: array
                            claims:
                              additionalProperties:
                                items:
                                  maxLength: 512
                                  type: string
                                maxItems: 64
                                type: array
                              description: Each of these claims must be, or be a list that has, one of its values.
                              maxProperties: 16
                              nullable: true
                              type: object
                            clockSkewSeconds:
                              description: 'Allowed on `exp` and `nbf`. Default: 30.'
                              format: int32
                              maximum: 300.0
                              minimum: 0.0
                              nullable: true
                              type: integer
                            issuer:
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write one word of printable ASCII, with no space or line break
                                rule: self.matches('^[!-~]+$')
                            publicKey:
                              description: The public key in PEM, from BEGIN PUBLIC KEY.
                              maxLength: 1024
                              type: string
                            subjects:
                              description: 'Its whole `sub` must match one of these, where `*` stands for any text. Default: any.'
                              items:
                                maxLength: 512
                                type: string
                              maxItems: 64
                              nullable: true
                              type: array
                          required:
                          - audiences
                          - issuer
                          - publicKey
                          type: object
                        jwtHmac:
                          description: A bearer JWT signed with a shared secret.
                          nullable: true
                          properties:
                            algorithm:
                              description: 'Default: HS256.'
                              enum:
                              - HS256
                              - HS384
                              - HS512
                              - null
                              nullable: true
                              type: string
                            audiences:
                              description: Its `aud` must have one of these.
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write the name by which the service knows itself, with no space or line break, such as https://api.example.com
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              type: array
                            claims:
                              additionalProperties:
                                items:
                                  maxLength: 512
                                  type: string
                                maxItems: 64
                                type: array
                              description: Each of these claims must be, or be a list that has, one of its values.
                              maxProperties: 16
                              nullable: true
                              type: object
                            clockSkewSeconds:
                              description: 'Allowed on `exp` and `nbf`. Default: 30.'
                              format: int32
                              maximum: 300.0
                              minimum: 0.0
                              nullable: true
                              type: integer
                            issuer:
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write one word of printable ASCII, with no space or line break
                                rule: self.matches('^[!-~]+$')
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`, whose value has 32 bytes or more.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            subjects:
                              description: 'Its whole `sub` must match one of these, where `*` stands for any text. Default: any.'
                              items:
                                maxLength: 512
                                type: string
                              maxItems: 64
                              nullable: true
                              type: array
                          required:
                          - audiences
                          - issuer
                          - secret
                          type: object
                        localDev:
                          description: A client on the gate's own loopback, as through `kubectl port-forward`.
                          nullable: true
                          type: object
                        none:
                          description: Admits everybody.
                          nullable: true
                          type: object
                        oidc:
                          description: A bearer JWT from an issuer that publishes its keys.
                          nullable: true
                          properties:
                            audiences:
                              description: Its `aud` must have one of these.
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write the name by which the service knows itself, with no space or line break, such as https://api.example.com
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              type: array
                            claims:
                              additionalProperties:
                                items:
                                  maxLength: 512
                                  type: string
                                maxItems: 64
                                type: array
                              description: Each of these claims must be, or be a list that has, one of its values.
                              maxProperties: 16
                              nullable: true
                              type: object
                            clockSkewSeconds:
                              description: 'Allowed on `exp` and `nbf`. Default: 30.'
                              format: int32
                              maximum: 300.0
                              minimum: 0.0
                              nullable: true
                              type: integer
                            discoveryUrl:
                              description: 'Default: ISSUER/.well-known/openid-configuration.'
                              maxLength: 1024
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
                                rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                            issuer:
                              description: The issuer, exactly as in its tokens' `iss`.
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write a URL that starts with https:// and has no query, such as https://accounts.example.com, or Cloister's own issuer
                                rule: self.matches(r'^(https://[\w.:\[\]-]+(/[!$->@-~]*)?|http://cloister\.[\w.-]+)$')
                            subjects:
                              description: 'Its whole `sub` must match one of these, where `*` stands for any text. Default: any.'
                              items:
                                maxLength: 512
                                type: string
                              maxItems: 64
                              nullable: true
                              type: array
                          required:
                          - audiences
                          - issuer
                          type: object
                        placeholder:
                          description: Rejects everybody, and says that auth has yet to be set up.
                          nullable: true
                          type: object
                        signIn:
                          description: Browsers sign in with an OpenID provider, and must be members of the org.
                          nullable: true
                          properties:
                            clientId:
                              description: The id of a client whose redirect URI is URL/auth/callback.
                              maxLength: 512
                              type: string
                              x-kubernetes-validations:
                              - message: write one word of printable ASCII, with no space or line break
                                rule: self.matches('^[!-~]+$')
                            clientSecret:
                              description: |-
                                The key of a SecretBinding with `exposeTo: [SignIn]`, whose `inject` names the issuer's token endpoint.
                                Absent for a public client.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            issuer:
                              maxLength: 1024
                              type: string
                              x-kubernetes-validations:
                              - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
                                rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                            role:
                              description: 'The lowest role in the org that is let in. Default: member.'
                              enum:
                              - member
                              - admin
                              - owner
                              - null
                              nullable: true
                              type: string
                            scopes:
                              description: 'Default: openid, email and profile.'
                              items:
                                maxLength: 512
                                type: string
                                x-kubernetes-validations:
                                - message: write one word of printable ASCII, with no space or line break
                                  rule: self.matches('^[!-~]+$')
                              maxItems: 16
                              minItems: 1
                              nullable: true
                              type: array
                          required:
                          - clientId
                          - issuer
                          type: object
                        vercelOidc:
                          description: A bearer JWT that Vercel gave a deployment.
                          nullable: true
                          properties:
                            environment:
                              description: 'The environment of your own project. Default: production.'
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write one name in letters, digits, dashes, underscores and dots, with no colon or star
                                rule: self.matches(r'^[\w.-]+$')
                            projectId:
                              description: Your own project, such as prj_123. Only its tokens can stand for a user, by `external_sub`.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write one name in letters, digits, dashes, underscores and dots, with no colon or star
                                rule: self.matches(r'^[\w.-]+$')
                            subjects:
                              description: Other projects whose deployments may call.
                              items:
                                properties:
                                  environment:
                                    description: production (the default), preview, development, or `*` for any.
                                    enum:
                                    - production
                                    - preview
                                    - development
                                    - '*'
                                    nullable: true
                                    type: string
                                  projectName:
                                    maxLength: 128
                                    type: string
                                    x-kubernetes-validations:
                                    - message: write one name in letters, digits, dashes, underscores and dots, with no colon or star
                                      rule: self.matches(r'^[\w.-]+$')
                                  teamSlug:
                                    maxLength: 128
                                    type: string
                                    x-kubernetes-validations:
                                    - message: write one name in letters, digits, dashes, underscores and dots, with no colon or star
                                      rule: self.matches(r'^[\w.-]+$')
                                required:
                                - projectName
                                - teamSlug
                                type: object
                              maxItems: 64
                              minItems: 1
                              nullable: true
                              type: array
                          type: object
                          x-kubernetes-validations:
                          - message: 'say whose tokens count: write projectId, subjects or both'
                            rule: has(self.projectId) || has(self.subjects)
                      type: object
                      x-kubernetes-validations:
                      - message: 'write exactly one of httpBasic, jwtHmac, jwtEcdsa, oidc, vercelOidc, cloister, external, signIn, localDev: {}, placeholder: {} and none: {}'
                        rule: '[has(self.httpBasic), has(self.jwtHmac), has(self.jwtEcdsa), has(self.oidc), has(self.vercelOidc), has(self.cloister), has(self.external), has(self.signIn), has(self.localDev), has(self.placeholder), has(self.none)].exists_one(x, x)'
                    maxItems: 16
                    nullable: true
                    type: array
                  channels:
                    description: Webhooks, each on a path of its own, where its signature counts in place of `auth`.
                    items:
                      properties:
                        allowFrom:
                          description: |-
                            The sender's id, such as github:583231, must match one of these, where `*` stands for any text.
                            Default: any. A bot starts a session only by a pattern with no `*`, or with `:bot:`.
                          items:
                            maxLength: 512
                            type: string
                          maxItems: 256
                          nullable: true
                          type: array
                        delegated:
                          description: A server of your own checks each delivery.
                          nullable: true
                          properties:
                            path:
                              description: 'Default: /.'
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a path in letters, digits, dashes, underscores and dots, with no last slash, such as /hooks/deploy
                                rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                            port:
                              description: 'Default: 80.'
                              maximum: 65535.0
                              minimum: 1.0
                              nullable: true
                              type: integer
                            service:
                              description: A Service in this namespace that speaks plain HTTP.
                              maxLength: 63
                              type: string
                              x-kubernetes-validations:
                              - message: write the name alone, in lower-case letters, digits and dashes, such as search
                                rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          required:
                          - service
                          type: object
                        github:
                          description: Verifies GitHub's deliveries with the webhook's secret.
                          nullable: true
                          properties:
                            events:
                              description: 'The events to accept, such as issues. Others are acknowledged and dropped. Default: all.'
                              items:
                                maxLength: 128
                                type: string
                                x-kubernetes-validations:
                                - message: write one name in letters, digits, dashes, underscores and dots, with no colon or star
                                  rule: self.matches(r'^[\w.-]+$')
                              maxItems: 64
                              minItems: 1
                              nullable: true
                              type: array
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                        hmac:
                          description: Any sender that puts an HMAC of the body in a header.
                          nullable: true
                          properties:
                            algorithm:
                              description: 'Default: SHA256.'
                              enum:
                              - SHA1
                              - SHA256
                              - SHA512
                              - null
                              nullable: true
                              type: string
                            encoding:
                              description: 'Default: Hex.'
                              enum:
                              - Hex
                              - Base64
                              - null
                              nullable: true
                              type: string
                            header:
                              description: The one with the signature.
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write the header's name alone, with no colon, space or line break, such as x-api-key
                                rule: self.matches(r'^[\w.-]+$')
                              - message: this header steers the connection and cannot carry a credential; name the one that the service documents, such as x-api-key
                                rule: '!(self.lowerAscii() in [''host'', ''connection'', ''content-length'', ''transfer-encoding'', ''te'', ''trailer'', ''upgrade'', ''keep-alive'', ''expect'', ''accept-encoding'', ''proxy-authorization'', ''proxy-connection''])'
                            idPointer:
                              description: Where a JSON body has the delivery's id, by which a replay is known, such as /id.
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a JSON pointer, which starts with a slash, such as /actor/id
                                rule: self.startsWith('/')
                            prefix:
                              description: What comes before the signature, such as `sha256=`.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write printable ASCII on one line, with no line break, such as 'Token '
                                rule: self.matches('^[ -~]*$')
                            principalPointer:
                              description: Where a JSON body names its sender, such as /actor/id.
                              maxLength: 256
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write a JSON pointer, which starts with a slash, such as /actor/id
                                rule: self.startsWith('/')
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                            timestampHeader:
                              description: A header with the Unix time in seconds. The signature is then of TIME.BODY, and holds for 5 minutes.
                              maxLength: 128
                              nullable: true
                              type: string
                              x-kubernetes-validations:
                              - message: write the header's name alone, with no colon, space or line break, such as x-api-key
                                rule: self.matches(r'^[\w.-]+$')
                              - message: this header steers the connection and cannot carry a credential; name the one that the service documents, such as x-api-key
                                rule: '!(self.lowerAscii() in [''host'', ''connection'', ''content-length'', ''transfer-encoding'', ''te'', ''trailer'', ''upgrade'', ''keep-alive'', ''expect'', ''accept-encoding'', ''proxy-authorization'', ''proxy-connection''])'
                          required:
                          - header
                          - secret
                          type: object
                        path:
                          description: 'Default: /eve/v1/ and the kind, such as /eve/v1/slack.'
                          maxLength: 256
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a path in letters, digits, dashes, underscores and dots, with no last slash, such as /hooks/deploy
                            rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                        slack:
                          description: Verifies Slack's requests with the app's signing secret.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                        telegram:
                          description: Verifies Telegram's updates with the `secret_token` of setWebhook.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                        twilio:
                          description: Verifies Twilio's requests with the account's auth token.
                          nullable: true
                          properties:
                            secret:
                              description: 'The key of a SecretBinding with `exposeTo: [Gate]`.'
                              maxLength: 128
                              type: string
                              x-kubernetes-validations:
                              - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                                rule: self.matches(r'^[A-Za-z_]\w*$')
                              - message: names that start with CLOISTER_ are reserved; choose another
                                rule: '!self.startsWith(''CLOISTER_'')'
                          required:
                          - secret
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: write exactly one of slack, github, twilio, telegram, hmac and delegated
                        rule: '[has(self.slack), has(self.github), has(self.twilio), has(self.telegram), has(self.hmac), has(self.delegated)].exists_one(x, x)'
                      - message: anybody can text a number, so twilio needs allowFrom, such as ['twilio:+15551234567'] or ['*']
                        rule: '!has(self.twilio) || has(self.allowFrom)'
                      - message: the gate keeps /auth, /eve/v1/health and /eve/v1/session for itself; choose another path
                        rule: '!has(self.path) || !(self.path.lowerAscii() + ''/'').matches(''^/(auth|eve/v1/(health|session))/'')'
                    maxItems: 16
                    nullable: true
                    type: array
                  ipAllowList:
                    description: 'The only clients that are served. Default: all.'
                    items:
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: write a network address and its prefix length, such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                        rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                    maxItems: 256
                    nullable: true
                    type: array
                  replicas:
                    description: 'The number of the gate''s replicas. Default: 1.'
                    format: int32
                    maximum: 32.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  route:
                    description: Leads the host of `url` to the gate's Service.
                    nullable: true
                    properties:
                      httpRoute:
                        description: An HTTPRoute of the Gateway API.
                        nullable: true
                        properties:
                          gateway:
                            description: The Gateway's name.
                            maxLength: 253
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                          gatewayNamespace:
                            description: 'The Gateway''s namespace. Default: this one.'
                            maxLength: 63
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name alone, in lower-case letters, digits and dashes, such as search
                              rule: self.matches('^[a-z0-9]([a-z0-9-]*[a-z0-9])?$')
                          sectionName:
                            description: 'One of its listeners. Default: all.'
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        required:
                        - gateway
                        type: object
                      ingress:
                        description: An Ingress.
                        nullable: true
                        properties:
                          className:
                            description: 'Default: the cluster''s.'
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                          tlsSecretName:
                            description: The certificate for the host.
                            maxLength: 253
                            nullable: true
                            type: string
                            x-kubernetes-validations:
                            - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                              rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        type: object
                    type: object
                    x-kubernetes-validations:
                    - message: write exactly one of ingress and httpRoute
                      rule: has(self.ingress) != has(self.httpRoute)
                  sessions:
                    nullable: true
                    properties:
                      access:
                        description: 'Who may use a session: its `Initiator` (the default), or `Anyone` whom `auth` admits and who has its id.'
                        enum:
                        - Initiator
                        - Anyone
                        - null
                        nullable: true
                        type: string
                      idleTimeout:
                        description: 'If there is no runtime, a session''s Sandbox is suspended after this long with no turn. Default: 10m.'
                        maxLength: 24
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write whole hours, minutes and seconds, such as 90s, 15m, 1h30m or 168h
                          rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
                      limit:
                        description: 'If there is no runtime, at most this many sessions may exist. Default: 100.'
                        format: int32
                        maximum: 10000.0
                        minimum: 1.0
                        nullable: true
                        type: integer
                      ttl:
                        description: 'If there is no runtime, a session''s Sandbox is deleted this long after its start. Default: 24h.'
                        maxLength: 24
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write whole hours, minutes and seconds, such as 90s, 15m, 1h30m or 168h
                          rule: self != '' && self.matches('^([0-9]{1,5}h)?([0-9]{1,6}m)?([0-9]{1,8}s)?$')
                    type: object
                    x-kubernetes-validations:
                    - message: idleTimeout must be at least 1s
                      rule: '!has(self.idleTimeout) || self.idleTimeout.matches(''[1-9]'')'
                  trustedProxies:
                    description: 'The peers whose X-Forwarded-For is believed. Default: none.'
                    items:
                      maxLength: 49
                      type: string
                      x-kubernetes-validations:
                      - message: write a network address and its prefix length, such as 10.0.5.0/24, or 10.0.5.7/32 for one host
                        rule: isCIDR(self) && cidr(self) == cidr(self).masked()
                    maxItems: 64
                    nullable: true
                    type: array
                  url:
                    description: Where the public reaches the gate. No request's Host header is ever trusted in its place.
                    maxLength: 270
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write https:// and a host name in lower case, with no path or last slash, such as https://coder.example.com
                      rule: self.matches(r'^https://([a-z0-9-]+\.)*[a-z][a-z0-9-]*(:\d{1,5})?$')
                type: object
                x-kubernetes-validations:
                - message: none admits everybody, so write it only as the last entry of auth
                  rule: '!has(self.auth) || !self.auth.exists(entry, has(entry.none)) || (self.auth.exists_one(entry, has(entry.none)) && has(self.auth[size(self.auth) - 1].none))'
                - message: write at most one signIn entry
                  rule: '!has(self.auth) || self.auth.filter(entry, has(entry.signIn)).size() <= 1'
                - message: route, signIn and twilio need url, such as https://coder.example.com
                  rule: has(self.url) || !has(self.route) && (!has(self.auth) || !self.auth.exists(entry, has(entry.signIn))) && (!has(self.channels) || !self.channels.exists(channel, has(channel.twilio)))
              nodeSelector:
                additionalProperties:
                  type: string
                nullable: true
                type: object
              permissions:
                description: |-
                  The permissions of the job token, with which a sandbox calls Cloister's API. It never has more than
                  the Sandbox's user, or with no user a member of this project. Absent: there is no token, and no way to
                  the API.
                items:
                  enum:
                  - agents:read
                  - agents:write
                  - agents:admin
                  - builds:read
                  - builds:write
                  - builds:admin
                  - chat:write
                  - cloud_fs:read
                  - cloud_fs:write
                  - cloud_fs:admin
                  - endpoints:read
                  - endpoints:write
                  - envdb:read
                  - envdb:write
                  - envs:read
                  - envs:write
                  - envs:admin
                  - events:read
                  - events:write
                  - integrations:read
                  - integrations:write
                  - jobs:read
                  - jobs:write
                  - jobs:harness_override
                  - jobs:admin
                  - notifications:send
                  - orgdocs:read
                  - orgdocs:write
                  - orgdocs:admin
                  - orgfs:read
                  - orgfs:write
                  - orgfs:admin
                  - orgs:read
                  - orgs:create
                  - orgs:members:read
                  - orgs:write
                  - orgs:invite
                  - orgs:admin
                  - pipelines:read
                  - pipelines:write
                  - pipelines:admin
                  - projects:read
                  - projects:create
                  - projects:write
                  - projects:admin
                  - releases:read
                  - releases:write
                  - releases:admin
                  - secrets:read
                  - secrets:write
                  - secrets:admin
                  - system:read
                  - system:admin
                  - threads:read
                  - threads:write
                  - threads:admin
                  - workflows:read
                  - workflows:write
                  type: string
                maxItems: 64
                nullable: true
                type: array
                x-kubernetes-list-type: set
              podMetadata:
                description: Labels and annotations for the pod that runs the command. Keys under cloister.dev/ are ignored.
                nullable: true
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    nullable: true
                    type: object
                  labels:
                    additionalProperties:
                      type: string
                    nullable: true
                    type: object
                type: object
              resources:
                description: The resources of the container that runs the command. The chart may have default limits.
                nullable: true
                properties:
                  claims:
                    description: |-
                      Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                      This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                      This field is immutable. It can only be set for containers.
                    items:
                      description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                      properties:
                        name:
                          description: Name must match the name of one entry in pod.spec.resourceClaims of the Pod where this field is used. It makes that resource available inside a container.
                          type: string
                        request:
                          description: Request is the name chosen for a request in the referenced claim. If empty, everything from the claim is made available, otherwise only the result of this request.
                          type: string
                      required:
                      - name
                      type: object
                    type: array
                  limits:
                    additionalProperties:
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: write a quantity that is not negative, such as 2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu
                        rule: 'type(self) == int ? self >= 0 : isQuantity(self) && !self.startsWith(''-'')'
                    description: The most that the container may use.
                    maxProperties: 10
                    type: object
                    x-kubernetes-validations:
                    - message: a resource's name is misspelt; write cpu, memory, ephemeral-storage, hugepages-SIZE, or a device such as nvidia.com/gpu
                      rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage'] || name.startsWith('hugepages-') || name.contains('/'))
                    - fieldPath: '[''memory'']'
                      message: that is under a megabyte, since m is a thousandth and a bare number is bytes; write a unit such as Mi, as in 512Mi
                      rule: '!(''memory'' in self) || [(type(self[''memory'']) == int ? double(self[''memory'']) : isQuantity(self[''memory'']) ? quantity(self[''memory'']).asApproximateFloat() : -1.0)].all(n, n <= 0.0 || n >= 1e6)'
                    - fieldPath: '[''ephemeral-storage'']'
                      message: that is under a megabyte, since m is a thousandth and a bare number is bytes; write a unit such as Mi, as in 512Mi
                      rule: '!(''ephemeral-storage'' in self) || [(type(self[''ephemeral-storage'']) == int ? double(self[''ephemeral-storage'']) : isQuantity(self[''ephemeral-storage'']) ? quantity(self[''ephemeral-storage'']).asApproximateFloat() : -1.0)].all(n, n <= 0.0 || n >= 1e6)'
                  requests:
                    additionalProperties:
                      x-kubernetes-int-or-string: true
                      x-kubernetes-validations:
                      - message: write a quantity that is not negative, such as 2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu
                        rule: 'type(self) == int ? self >= 0 : isQuantity(self) && !self.startsWith(''-'')'
                    description: 'What a node sets aside for it. Default: the limit.'
                    maxProperties: 10
                    type: object
                    x-kubernetes-validations:
                    - message: a resource's name is misspelt; write cpu, memory, ephemeral-storage, hugepages-SIZE, or a device such as nvidia.com/gpu
                      rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage'] || name.startsWith('hugepages-') || name.contains('/'))
                type: object
                x-kubernetes-validations:
                - fieldPath: .requests['memory']
                  message: it is above limits.memory; lower the request, or raise the limit
                  rule: '!(has(self.requests) && ''memory'' in self.requests && has(self.limits) && ''memory'' in self.limits) || [(type(self.limits[''memory'']) == int ? double(self.limits[''memory'']) : isQuantity(self.limits[''memory'']) ? quantity(self.limits[''memory'']).asApproximateFloat() : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''memory'']) == int ? double(self.requests[''memory'']) : isQuantity(self.requests[''memory'']) ? quantity(self.requests[''memory'']).asApproximateFloat() : -1.0) <= limit * 1.000000001)'
                - fieldPath: .requests['ephemeral-storage']
                  message: it is above limits.ephemeral-storage; lower the request, or raise the limit
                  rule: '!(has(self.requests) && ''ephemeral-storage'' in self.requests && has(self.limits) && ''ephemeral-storage'' in self.limits) || [(type(self.limits[''ephemeral-storage'']) == int ? double(self.limits[''ephemeral-storage'']) : isQuantity(self.limits[''ephemeral-storage'']) ? quantity(self.limits[''ephemeral-storage'']).asApproximateFloat() : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''ephemeral-storage'']) == int ? double(self.requests[''ephemeral-storage'']) : isQuantity(self.requests[''ephemeral-storage'']) ? quantity(self.requests[''ephemeral-storage'']).asApproximateFloat() : -1.0) <= limit * 1.000000001)'
                - fieldPath: .requests['cpu']
                  message: it is above limits.cpu; lower the request, or raise the limit
                  rule: '!(has(self.requests) && ''cpu'' in self.requests && has(self.limits) && ''cpu'' in self.limits) || [(type(self.limits[''cpu'']) == int ? double(self.limits[''cpu'']) : isQuantity(self.limits[''cpu'']) ? quantity(self.limits[''cpu'']).asApproximateFloat() : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''cpu'']) == int ? double(self.requests[''cpu'']) : isQuantity(self.requests[''cpu'']) ? quantity(self.requests[''cpu'']).asApproximateFloat() : -1.0) <= limit * 1.000000001)'
              runtime:
                description: A server of your own that is trusted with secrets and drives the sandboxes. Only the gate reaches it.
                nullable: true
                properties:
                  command:
                    description: 'Default: the image''s own. It is not run by a shell.'
                    items:
                      type: string
                    maxItems: 1024
                    minItems: 1
                    nullable: true
                    type: array
                  env:
                    description: 'Here `${secret.KEY}` needs a binding with `exposeTo: [Runtime]`.'
                    items:
                      properties:
                        name:
                          maxLength: 128
                          type: string
                          x-kubernetes-validations:
                          - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                            rule: self.matches(r'^[A-Za-z_]\w*$')
                          - message: names that start with CLOISTER_ are reserved; choose another
                            rule: '!self.startsWith(''CLOISTER_'')'
                        value:
                          description: |-
                            Taken as written, except that `${secret.KEY}` makes KEY required and becomes its placeholder, or
                            its value if its binding has `exposeTo: [Sandbox]`.
                          maxLength: 65536
                          nullable: true
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 256
                    nullable: true
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  healthPath:
                    description: 'It is ready while this path answers. Default: while its port is open.'
                    maxLength: 256
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: write a path in letters, digits, dashes, underscores and dots, with no last slash, such as /hooks/deploy
                      rule: self.matches(r'^(/|(/[\w-][\w.-]*)+)$')
                  image:
                    description: It runs as user 1000 with a read-only root and a writable /tmp.
                    maxLength: 512
                    type: string
                    x-kubernetes-validations:
                    - message: write an image reference with no space or line break, such as example.com/acme/coder:1.4
                      rule: self.matches('^[!-~]+$')
                  port:
                    description: 'Where it serves plain HTTP, also given to it as PORT. Default: 3000.'
                    maximum: 65535.0
                    minimum: 1.0
                    nullable: true
                    type: integer
                  replicas:
                    description: 'Default: 1.'
                    format: int32
                    maximum: 64.0
                    minimum: 0.0
                    nullable: true
                    type: integer
                  resources:
                    description: The resources of its container.
                    nullable: true
                    properties:
                      claims:
                        description: |-
                          Claims lists the names of resources, defined in spec.resourceClaims, that are used by this container.

                          This is an alpha field and requires enabling the DynamicResourceAllocation feature gate.

                          This field is immutable. It can only be set for containers.
                        items:
                          description: ResourceClaim references one entry in PodSpec.ResourceClaims.
                          properties:
                            name:
                              description: Name must match the name of one entry in pod.spec.resourceClaims of the Pod where this field is used. It makes that resource available inside a container.
                              type: string
                            request:
                              description: Request is the name chosen for a request in the referenced claim. If empty, everything from the claim is made available, otherwise only the result of this request.
                              type: string
                          required:
                          - name
                          type: object
                        type: array
                      limits:
                        additionalProperties:
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: write a quantity that is not negative, such as 2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu
                            rule: 'type(self) == int ? self >= 0 : isQuantity(self) && !self.startsWith(''-'')'
                        description: The most that the container may use.
                        maxProperties: 10
                        type: object
                        x-kubernetes-validations:
                        - message: a resource's name is misspelt; write cpu, memory, ephemeral-storage, hugepages-SIZE, or a device such as nvidia.com/gpu
                          rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage'] || name.startsWith('hugepages-') || name.contains('/'))
                        - fieldPath: '[''memory'']'
                          message: that is under a megabyte, since m is a thousandth and a bare number is bytes; write a unit such as Mi, as in 512Mi
                          rule: '!(''memory'' in self) || [(type(self[''memory'']) == int ? double(self[''memory'']) : isQuantity(self[''memory'']) ? quantity(self[''memory'']).asApproximateFloat() : -1.0)].all(n, n <= 0.0 || n >= 1e6)'
                        - fieldPath: '[''ephemeral-storage'']'
                          message: that is under a megabyte, since m is a thousandth and a bare number is bytes; write a unit such as Mi, as in 512Mi
                          rule: '!(''ephemeral-storage'' in self) || [(type(self[''ephemeral-storage'']) == int ? double(self[''ephemeral-storage'']) : isQuantity(self[''ephemeral-storage'']) ? quantity(self[''ephemeral-storage'']).asApproximateFloat() : -1.0)].all(n, n <= 0.0 || n >= 1e6)'
                      requests:
                        additionalProperties:
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: write a quantity that is not negative, such as 2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu
                            rule: 'type(self) == int ? self >= 0 : isQuantity(self) && !self.startsWith(''-'')'
                        description: 'What a node sets aside for it. Default: the limit.'
                        maxProperties: 10
                        type: object
                        x-kubernetes-validations:
                        - message: a resource's name is misspelt; write cpu, memory, ephemeral-storage, hugepages-SIZE, or a device such as nvidia.com/gpu
                          rule: self.all(name, name in ['cpu', 'memory', 'ephemeral-storage'] || name.startsWith('hugepages-') || name.contains('/'))
                    type: object
                    x-kubernetes-validations:
                    - fieldPath: .requests['memory']
                      message: it is above limits.memory; lower the request, or raise the limit
                      rule: '!(has(self.requests) && ''memory'' in self.requests && has(self.limits) && ''memory'' in self.limits) || [(type(self.limits[''memory'']) == int ? double(self.limits[''memory'']) : isQuantity(self.limits[''memory'']) ? quantity(self.limits[''memory'']).asApproximateFloat() : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''memory'']) == int ? double(self.requests[''memory'']) : isQuantity(self.requests[''memory'']) ? quantity(self.requests[''memory'']).asApproximateFloat() : -1.0) <= limit * 1.000000001)'
                    - fieldPath: .requests['ephemeral-storage']
                      message: it is above limits.ephemeral-storage; lower the request, or raise the limit
                      rule: '!(has(self.requests) && ''ephemeral-storage'' in self.requests && has(self.limits) && ''ephemeral-storage'' in self.limits) || [(type(self.limits[''ephemeral-storage'']) == int ? double(self.limits[''ephemeral-storage'']) : isQuantity(self.limits[''ephemeral-storage'']) ? quantity(self.limits[''ephemeral-storage'']).asApproximateFloat() : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''ephemeral-storage'']) == int ? double(self.requests[''ephemeral-storage'']) : isQuantity(self.requests[''ephemeral-storage'']) ? quantity(self.requests[''ephemeral-storage'']).asApproximateFloat() : -1.0) <= limit * 1.000000001)'
                    - fieldPath: .requests['cpu']
                      message: it is above limits.cpu; lower the request, or raise the limit
                      rule: '!(has(self.requests) && ''cpu'' in self.requests && has(self.limits) && ''cpu'' in self.limits) || [(type(self.limits[''cpu'']) == int ? double(self.limits[''cpu'']) : isQuantity(self.limits[''cpu'']) ? quantity(self.limits[''cpu'']).asApproximateFloat() : -1.0)].all(limit, limit < 0.0 || (type(self.requests[''cpu'']) == int ? double(self.requests[''cpu'']) : isQuantity(self.requests[''cpu'']) ? quantity(self.requests[''cpu'']).asApproximateFloat() : -1.0) <= limit * 1.000000001)'
                  secrets:
                    description: |-
                      Keys of SecretBindings with `exposeTo: [Runtime]`, each set as a variable. It also gets those of
                      the Agent's `secrets` that are so exposed.
                    items:
                      maxLength: 128
                      type: string
                      x-kubernetes-validations:
                      - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                        rule: self.matches(r'^[A-Za-z_]\w*$')
                      - message: names that start with CLOISTER_ are reserved; choose another
                        rule: '!self.startsWith(''CLOISTER_'')'
                    maxItems: 64
                    nullable: true
                    type: array
                    x-kubernetes-list-type: set
                required:
                - image
                type: object
              runtimeClassName:
                description: A runtime such as gVisor or Kata for the pod that runs the command.
                nullable: true
                type: string
              secrets:
                description: |-
                  Keys of SecretBindings. Each must resolve before a sandbox starts, and is set in its environment
                  as a placeholder; the broker adds the real value to requests.
                items:
                  maxLength: 128
                  type: string
                  x-kubernetes-validations:
                  - message: write a variable's name in letters, digits and underscores, such as GITHUB_TOKEN
                    rule: self.matches(r'^[A-Za-z_]\w*$')
                  - message: names that start with CLOISTER_ are reserved; choose another
                    rule: '!self.startsWith(''CLOISTER_'')'
                maxItems: 64
                nullable: true
                type: array
                x-kubernetes-list-type: set
              tolerations:
                items:
                  description: The pod this Toleration is attached to tolerates any taint that matches the triple <key,value,effect> using the matching operator <operator>.
                  properties:
                    effect:
                      description: Effect indicates the taint effect to match. Empty means match all taint effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                      type: string
                    key:
                      description: Key is the taint key that the toleration applies to. Empty means match all taint keys. If the key is empty, operator must be Exists; this combination means to match all values and all keys.
                      type: string
                    operator:
                      description: Operator represents a key's relationship to the value. Valid operators are Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so that a pod can tolerate all taints of a particular category.
                      type: string
                    tolerationSeconds:
                      description: TolerationSeconds represents the period of time the toleration (which must be of effect NoExecute, otherwise this field is ignored) tolerates the taint. By default, it is not set, which means tolerate the taint forever (do not evict). Zero and negative values will be treated as 0 (evict immediately) by the system.
                      format: int64
                      type: integer
                    value:
                      description: Value is the taint value the toleration matches to. If the operator is Exists, the value should be empty, otherwise just a regular string.
                      type: string
                  type: object
                maxItems: 64
                nullable: true
                type: array
              warmPool:
                description: |-
                  Pods that are started and fenced ahead of need. Each holds no credential until a Sandbox claims
                  it, and serves no other.
                nullable: true
                properties:
                  size:
                    description: How many to keep unclaimed.
                    format: uint16
                    maximum: 500.0
                    minimum: 0.0
                    type: integer
                required:
                - size
                type: object
              workspace:
                description: 'What /workspace is, and what is in it. Default: an empty folder that goes with the pod.'
                nullable: true
                properties:
                  files:
                    description: Files that are copied in before the command starts. A file that is there already is kept.
                    items:
                      properties:
                        configMap:
                          description: A ConfigMap in this namespace. Each key becomes a file.
                          maxLength: 253
                          type: string
                          x-kubernetes-validations:
                          - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                            rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                        path:
                          description: 'The folder under /workspace. Default: /workspace itself.'
                          maxLength: 256
                          nullable: true
                          type: string
                          x-kubernetes-validations:
                          - message: write a folder under /workspace with no leading slash and no dot segment, such as config or .claude/skills
                            rule: self.matches(r'^\.?[\w-][\w.-]*(/\.?[\w-][\w.-]*)*$')
                      required:
                      - configMap
                      type: object
                    maxItems: 16
                    nullable: true
                    type: array
                  git:
                    description: Checked out before the command starts, by the image's git. A repository that is there already is kept.
                    nullable: true
                    properties:
                      depth:
                        description: 'How many commits to fetch. Default: all.'
                        format: uint32
                        maximum: 1000000.0
                        minimum: 1.0
                        nullable: true
                        type: integer
                      path:
                        description: 'The folder under /workspace. Default: /workspace itself.'
                        maxLength: 256
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a folder under /workspace with no leading slash and no dot segment, such as config or .claude/skills
                          rule: self.matches(r'^\.?[\w-][\w.-]*(/\.?[\w-][\w.-]*)*$')
                      ref:
                        description: 'A branch, a tag, a whole commit id, or a name such as refs/pull/142/head. Default: the default branch.'
                        maxLength: 256
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write a branch, a tag or a whole commit id, with no space and no leading dash, such as main or v1.4
                          rule: self.matches(r'^\w[\w./+@-]*$') && !self.contains('..')
                      url:
                        description: '`egress` must allow it. A private one also needs a key in `secrets` that is bound to its host.'
                        maxLength: 1024
                        type: string
                        x-kubernetes-validations:
                        - message: write a URL that starts with https:// and has no user name or fragment, such as https://auth.example.com/token
                          rule: self.matches(r'^https://[\w.:\[\]-]+(/[!$-~]*)?$')
                    required:
                    - url
                    type: object
                  orgdocs:
                    description: Mounts, under /org/docs, the folders of the claim `cloister-orgdocs` that the Sandbox's user holds.
                    nullable: true
                    properties:
                      readOnly:
                        description: Read-only even where the user may write.
                        nullable: true
                        type: boolean
                    type: object
                  orgfs:
                    description: Mounts, under /org/fs, the folders of the claim `cloister-orgfs` that the Sandbox's user holds.
                    nullable: true
                    properties:
                      readOnly:
                        description: Read-only even where the user may write.
                        nullable: true
                        type: boolean
                    type: object
                  volume:
                    description: Gives each Sandbox a PersistentVolumeClaim, which outlives a suspension and goes with the Sandbox.
                    nullable: true
                    properties:
                      size:
                        maxLength: 16
                        type: string
                        x-kubernetes-validations:
                        - message: write a whole number and a unit, such as 500Mi or 10Gi
                          rule: self.matches('^[1-9][0-9]*[MGT]i?$')
                      storageClassName:
                        description: 'Default: the cluster''s.'
                        maxLength: 253
                        nullable: true
                        type: string
                        x-kubernetes-validations:
                        - message: write the name of an object in this namespace, in lower-case letters, digits, dashes and dots
                          rule: self.matches('^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$')
                    required:
                    - size
                    type: object
                type: object
            required:
            - image
            type: object
            x-kubernetes-validations:
            - message: a warm pod starts before its user is known, so it cannot mount their orgfs or orgdocs; remove warmPool or those
              rule: '!has(self.warmPool) || self.warmPool.size == 0 || !has(self.workspace) || !has(self.workspace.orgfs) && !has(self.workspace.orgdocs)'
          status:
            default:
              observedGeneration: -1
            nullable: true
            properties:
              conditions:
                description: |-
                  Ready, and while it is false Reconciling (it will recover by itself) or Stalled (it needs a change).
                  A Sandbox also has Fenced and SecretsResolved, and Drifted while its pod is older than its Agent.
                  An Agent with a pool also has Warm.
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation of the spec that this status describes; -1 until the operator has seen the object.
                format: int64
                nullable: true
                type: integer
            type: object
        required:
        - spec
        title: Agent
        type: object
        x-kubernetes-validations:
        - message: 'an Agent with ingress or runtime lends its name to Services: write at most 40 letters, digits and dashes, starting with a letter'
          rule: '!has(self.spec.ingress) && !has(self.spec.runtime) || self.metadata.name.matches(''^[a-z]([a-z0-9-]{0,38}[a-z0-9])?$'')'
    served: true
    storage: true
    subresources:
      status: {}
